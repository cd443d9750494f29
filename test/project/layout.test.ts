import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, normalize } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { root } from '../support/process.ts';

/** Lowest first. A folder imports from its own and from lower layers, and never from a neighbour in its layer. */
const LAYERS = [
  ['machines', 'base'],
  ['framing'],
  ['transport'],
  ['core'],
  ['handlers'],
  ['workers'],
  ['inspect', 'testing'],
  ['node'],
  ['cli'],
];
const OPTIONAL = /^src\/(node|workers\/processes|inspect|testing|cli)\//;
/** The inside of a connection, and those outside the core who may see it: a thread has a connection of its own. */
const INSIDE = /^src\/core\/connection\/(connection-runner|public-connection|inbox|outbox|handler-work)\.ts$/;
const INSIDERS = /^src\/(core\/|workers\/threads\/(thread-connection|acceptor-in-thread)\.ts)/;

const folderOf = (file) => file.replace(/^src\//, '').split('/')[0];
const layerOf = (file) => LAYERS.findIndex((folders) => folders.includes(folderOf(file)));
const importsWhere = (graph, isWrong) =>
  [...graph].flatMap(([file, files]) =>
    files.filter((other) => isWrong(file, other)).map((other) => `${file} > ${other}`),
  );
const runsUp = (file, other) =>
  file !== 'src/index.ts' && folderOf(file) !== folderOf(other) && layerOf(other) >= layerOf(file);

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
  it('has at most ten folders at the top of src, each in a layer', () => {
    const folders = readdirSync(join(root, 'src')).filter((name) => name !== 'index.ts');
    expect(folders).to.have.length.at.most(10);
    expect([...folders, 'machines']).to.have.members(LAYERS.flat());
  });

  it('has no import that runs up a layer', () => {
    expect(importsWhere(imports, runsUp)).to.deep.equal([]);
    expect(
      importsWhere([['src/core/client/connect.ts', ['src/handlers/respond.ts']]], runsUp),
      'a planted one',
    ).to.have.length(1);
  });

  it('lets handlers reach a connection only through its channel', () => {
    expect([...imports.keys()].filter((file) => INSIDE.test(file))).to.have.length(5);
    expect(importsWhere(imports, (file, other) => INSIDE.test(other) && !INSIDERS.test(file))).to.deep.equal(
      [],
    );
  });

  it('has tests in folders that mirror it', () => {
    const others = ['support', 'fixtures', 'project', 'examples', 'browser', 'interop', 'package'];
    expect([...LAYERS.flat(), ...others]).to.include.members(readdirSync(join(root, 'test')));
  });

  it('has no import cycle, not even of types', () => {
    expect(cyclesOf(imports)).to.deep.equal([]);
    expect(
      cyclesOf(new Map([...imports, ['src/base/errors.ts', ['src/index.ts']]])),
      'a planted one',
    ).not.to.deep.equal([]);
  });

  it('loads only the files of RxJS that it uses, and they are those of `rxjs`', async () => {
    const loadsAll = /^import (?!type )[^;]*from 'rxjs';/m;
    const files = [...imports.keys()].filter((file) => loadsAll.test(readFileSync(join(root, file), 'utf8')));
    expect(files).to.deep.equal([]);
    const all = await import('rxjs');
    for (const [name, value] of Object.entries(await import('#src/base/rxjs.js')))
      expect(value, name).to.equal(all[name]);
  });

  it('keeps the optional entry points out of the core', () => {
    const core = [...imports].filter(([file]) => !OPTIONAL.test(file));
    expect(
      core.filter(([, files]) => files.some((file) => OPTIONAL.test(file))).map(([file]) => file),
    ).to.deep.equal([]);
  });
});
