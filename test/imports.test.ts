import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';

const SOURCE = join(import.meta.dirname, '../agent');

function circlesIn(imports: Map<string, string[]>) {
  const [circles, done] = [[] as string[], new Set<string>()];
  const visit = (file: string, way: string[]) => {
    if (way.includes(file)) circles.push([...way.slice(way.indexOf(file)), file].join(' > '));
    if (way.includes(file) || done.has(file)) return;
    for (const next of imports.get(file) ?? []) visit(next, [...way, file]);
    done.add(file);
  };
  for (const file of imports.keys()) visit(file, []);
  return circles;
}

it('no source file imports in a circle, types and late imports included', () => {
  const files = readdirSync(SOURCE, { recursive: true, encoding: 'utf8' }).filter((file) =>
    /\.tsx?$/.test(file),
  );
  const importsOf = (file: string) =>
    Array.from(
      readFileSync(join(SOURCE, file), 'utf8').matchAll(/(?:from |import ?\(?\s*)'(\.[^']*)\.js'/g),
      ([, path]) => join(dirname(file), path!),
    );
  const imports = new Map(files.map((file) => [file.replace(/\.tsx?$/, ''), importsOf(file)]));
  expect(circlesIn(imports)).toEqual([]);

  imports.get(join('support', 'clock'))!.push(join('daemon', 'agent'));
  expect(circlesIn(imports)).not.toEqual([]);
});
