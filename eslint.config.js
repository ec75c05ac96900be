import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import { dirname, relative, resolve, sep } from 'node:path';
import typescript from 'typescript-eslint';

const LAYERS = [
  ['support'],
  ['wad'],
  ['lines', 'folders'],
  ['config', 'buffer', 'storage', 'client'],
  ['sources', 'transfer', 'manage'],
  ['directories'],
  ['daemon', 'console'],
  ['library'],
  ['cli', 'index.ts'],
];

const folderOf = (path) => relative(resolve(import.meta.dirname, 'agent'), path).split(sep)[0];
const layerOf = (folder) => LAYERS.findIndex((layer) => layer.includes(folder));

const folderOrder = {
  create(context) {
    const own = folderOf(context.filename);
    const check = ({ source }) => {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const other = folderOf(resolve(dirname(context.filename), source.value));
      if (other === own || (layerOf(other) >= 0 && layerOf(other) < layerOf(own))) return;
      context.report({ node: source, message: `${own} may not import ${other}: see docs/architecture.md.` });
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};

export default defineConfig(
  { ignores: ['dist'] },
  { extends: [js.configs.recommended], languageOptions: { globals: globals.node } },
  {
    files: ['test/**/*.ts', '*.ts'],
    extends: [typescript.configs.recommended],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
  {
    files: ['agent/**/*.{ts,tsx}'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { monagent: { rules: { 'folder-order': folderOrder } } },
    rules: {
      'monagent/folder-order': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // A class that is imported only for its type would be loaded at start all the same.
      '@typescript-eslint/consistent-type-imports': [
        'error',
        { fixStyle: 'inline-type-imports', disallowTypeAnnotations: false },
      ],
      '@typescript-eslint/no-import-type-side-effects': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  {
    files: ['agent/{wad,lines,directories,sources/tail}/**'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              group: ['node:fs', 'node:fs/*', 'chokidar'],
              message: "Only folders/ goes into a user's folder.",
            },
          ],
        },
      ],
    },
  },
);
