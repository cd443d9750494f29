import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { launch, root } from '../support/process.ts';

const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)].filter((page) =>
  page.endsWith('.md'),
);
const read = (page) => readFileSync(join(root, page), 'utf8');
const prose = (page) => read(page).replace(/```[^]*?```/g, '');
const anchors = (page) =>
  [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

describe('the docs', () => {
  it('have TypeScript that compiles against the package, under strict', function () {
    this.timeout(120_000);
    const snippets = new Map(
      pages.flatMap((page) =>
        [...read(page).matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code], index) => [
          join(root, `${page}.${index + 1}.ts`),
          code,
        ]),
      ),
    );
    expect(snippets.size).to.be.above(10);
    const options = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      types: ['node'],
      module: ts.ModuleKind.NodeNext,
      target: ts.ScriptTarget.ESNext,
      lib: ['lib.esnext.d.ts'],
    };
    const host = ts.createCompilerHost(options);
    host.readFile = (file) => snippets.get(file) ?? ts.sys.readFile(file);
    host.getCurrentDirectory = () => root;
    const program = ts.createProgram([...snippets.keys()], options, host);
    expect(ts.formatDiagnostics(ts.getPreEmitDiagnostics(program), host)).to.equal('');
  });

  for (const page of ['docs/protocol-machines.md', 'docs/shared-actors.md']) {
    it(`have assertions that hold, in ${page}`, async () => {
      const programs = [...read(page).matchAll(/^```ts\n(import assert[^]*?)^```/gm)].map(([, code]) =>
        ts.transpile(code, { target: ts.ScriptTarget.ESNext }),
      );
      expect(programs).not.to.have.length(0);
      for (const program of programs) {
        const run = launch(process.execPath, ['--input-type=module', '-e', program]);
        expect(await run.exited, run.stderr).to.equal(0);
      }
    }).timeout(120_000);
  }

  it('link only to files and headings that exist', () => {
    const broken = pages.flatMap((page) =>
      [...prose(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)]
        .filter(([, file, anchor]) => {
          const target = file ? join(dirname(page), file) : page;
          return !existsSync(join(root, target)) || (anchor && !anchors(target).includes(anchor));
        })
        .map(([link]) => `${page} ${link}`),
    );
    expect(broken).to.deep.equal([]);
  });

  it('name only paths of the project that exist', () => {
    const named = pages.flatMap((page) => [
      ...prose(page).matchAll(/`((?:src|test|machines|bench|scripts|examples)\/[\w./-]*)`/g),
    ]);
    expect(named.map(([, path]) => path).filter((path) => !existsSync(join(root, path)))).to.deep.equal([]);
  });
});
