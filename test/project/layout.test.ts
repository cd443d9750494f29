import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { root } from '../support/process.ts';

const OPTIONAL = /^src\/(http|cluster|inspect|testing|cli)\//;

/** Each source file, with the source files that it imports, types included. */
const imports = new Map(
  ['src', 'machines']
    .flatMap((folder) =>
      readdirSync(join(root, folder), { recursive: true }).map((name) => join(folder, name)),
    )
    .filter((file) => file.endsWith('.ts'))
    .map((file) => [
      file,
      ts
        .preProcessFile(readFileSync(join(root, file), 'utf8'))
        .importedFiles.map(({ fileName }) => fileName)
        .filter((name) => name.startsWith('.'))
        .map((name) => normalize(join(dirname(file), name.replace(/\.js$/, '.ts')))),
    ]),
);

function cyclesOf(graph) {
  const cycles = [];
  const done = new Set();
  const visit = (file, path) => {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(' > '));
    if (path.includes(file) || done.has(file)) return;
    for (const next of graph.get(file) ?? []) visit(next, [...path, file]);
    done.add(file);
  };
  for (const file of graph.keys()) visit(file, []);
  return cycles;
}

describe('the layout', () => {
  it('has no import cycle, not even of types', () => {
    expect(cyclesOf(imports)).to.deep.equal([]);
    expect(
      cyclesOf(new Map([...imports, ['src/errors.ts', ['src/index.ts']]])),
      'a planted one',
    ).not.to.deep.equal([]);
  });

  it('keeps the optional entry points out of the core', () => {
    const core = [...imports].filter(([file]) => !OPTIONAL.test(file));
    expect(
      core.filter(([, files]) => files.some((file) => OPTIONAL.test(file))).map(([file]) => file),
    ).to.deep.equal([]);
  });
});
