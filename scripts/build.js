// dist/lib is the library, a module per source file. dist/bin is the command, bundled with its
// dependencies because that takes a third less memory. dist/console is what the browser loads.
// `--bin` leaves out the library.
import { build, transform } from 'esbuild';
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

process.chdir(join(import.meta.dirname, '..'));

const HELPERS = {
  moduleUrl: `require('node:url').pathToFileURL(__filename).href`,
  // esbuild's own stand-in for import() copies all of a module's exports at every call.
  loadChunk: `async(path)=>require(path)`,
};

async function buildCommand() {
  rmSync('dist/bin', { recursive: true, force: true });
  const { metafile, outputFiles } = await build({
    entryPoints: {
      monagent: 'agent/cli/main.ts',
      'redaction-worker': 'agent/sources/logs/redaction-worker.ts',
    },
    outdir: 'dist/bin',
    bundle: true,
    splitting: true,
    format: 'esm',
    platform: 'node',
    target: 'node20',
    mainFields: ['module', 'main'],
    external: ['@azure/identity', 'systeminformation'],
    minifyWhitespace: true,
    minifySyntax: true,
    legalComments: 'none',
    metafile: true,
    write: false,
    define: { 'import.meta.url': 'moduleUrl' },
  });
  // Only ES modules can be split into chunks, but Node remembers an ES module that once failed to load, and never
  // tries it again. It also starts its thread pool to load one, before the command can size that pool.
  mkdirSync('dist/bin', { recursive: true });
  writeFileSync('dist/bin/package.json', '{ "type": "commonjs" }\n');
  for (const { path, text } of outputFiles) {
    const { code } = await transform(text.replaceAll('import("./', 'loadChunk("./'), {
      format: 'cjs',
      target: 'node20',
      supported: { 'dynamic-import': false },
      minifyWhitespace: true,
      lineLimit: 200,
    });
    const prologue = `'use strict';${Object.entries(HELPERS)
      .map(([name, value]) => (code.includes(name) ? `const ${name}=${value};` : ''))
      .join('')}`;
    // Each export would otherwise be a getter, which V8 does not inline. Only a module that starts late needs that.
    const epilogue = /__esm\b/.test(text) ? '' : `module.exports={__esModule:true,...module.exports};\n`;
    writeFileSync(path, code.replace(/^(#!.*\n)?/, `$1${prologue}`) + epilogue, { mode: 0o755 });
  }
  return Object.keys(metafile.inputs);
}

async function buildConsole() {
  const web = 'agent/console/web';
  const { metafile } = await build({
    entryPoints: {
      console: `${web}/main.tsx`,
      index: `${web}/index.html`,
      icon: `${web}/icon.svg`,
    },
    outdir: 'dist/console',
    loader: { '.html': 'copy', '.svg': 'copy' },
    bundle: true,
    target: ['chrome123', 'firefox120', 'safari17.5'],
    minify: true,
    legalComments: 'none',
    metafile: true,
  });
  return Object.keys(metafile.inputs);
}

function writeLicences(bundledFiles) {
  const packages = new Set(bundledFiles.map((path) => /.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0]));
  packages.delete(undefined);
  const notices = [...packages].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
    const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(folder, file), 'utf8') : ''}`;
  });
  writeFileSync('dist/THIRD-PARTY-LICENSES.txt', notices.join('\n\n'));
}

if (!process.argv.includes('--bin')) {
  rmSync('dist', { recursive: true, force: true });
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck'], { stdio: 'inherit' });
}
writeLicences([...(await buildConsole()), ...(await buildCommand())]);
