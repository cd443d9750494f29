// `npm run api` fails if the built package's API differs from the reports in api/. `-- --write` rewrites them.
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { importTool } from './tools/tools.ts';

/** As much of API Extractor as is used here. */
interface ApiExtractor {
  ExtractorConfig: { prepare(options: object): object };
  Extractor: {
    invoke(
      config: object,
      options: {
        localBuild: boolean;
        printApiReportDiff: boolean;
        messageCallback(message: { readonly messageId: string; handled: boolean }): void;
      },
    ): { succeeded: boolean };
  };
}

const { Extractor, ExtractorConfig } = await importTool<ApiExtractor>(
  'api-extractor',
  '@microsoft/api-extractor',
);

const write = process.argv.includes('--write');
const { exports } = JSON.parse(readFileSync('package.json', 'utf8')) as { exports: Record<string, string> };
const scratch = mkdtempSync(join(tmpdir(), 'lastword-api-'));
mkdirSync('api', { recursive: true });

for (const [subpath, file] of Object.entries(exports)) {
  if (!file.endsWith('.js')) continue;
  const entry = resolve(file.replace(/\.js$/, '.d.ts'));
  const name = subpath.replace('.', 'lastword').replace('/', '-');
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: entry,
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          files: [entry],
          compilerOptions: {
            strict: true,
            skipLibCheck: true,
            module: 'nodenext',
            lib: ['esnext'],
            types: ['node'],
          },
        },
      },
      // A type that is not exported by name is still part of the API where an export uses it.
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: resolve('api'),
        reportTempFolder: scratch,
        includeForgottenExports: true,
      },
      messages: {
        extractorMessageReporting: { default: { logLevel: 'none' } },
        tsdocMessageReporting: { default: { logLevel: 'none' } },
      },
    },
  });
  const { succeeded } = Extractor.invoke(config, {
    localBuild: write,
    printApiReportDiff: !write,
    messageCallback(message) {
      message.handled = message.messageId.startsWith('console-') && !message.messageId.includes('api-report');
    },
  });
  console.log(`${succeeded ? 'ok     ' : 'CHANGED'} api/${name}.api.md`);
  if (!succeeded) process.exitCode = 1;
}
rmSync(scratch, { recursive: true });
