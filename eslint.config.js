import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const only = (allowed, message) => ({
  'no-restricted-imports': ['error', { patterns: [{ regex: `^(?!${allowed})`, message }] }],
});

export default defineConfig(
  { ignores: ['dist', 'reports', '.stryker-tmp'] },
  js.configs.recommended,
  tseslint.configs.strict,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }] },
  },
  {
    // Tests are not annotated, so the rules that need types cover the rest.
    files: ['{src,machines,examples,bench,scripts}/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      // What was caught, or a signal's reason, is passed on as it is.
      '@typescript-eslint/prefer-promise-reject-errors': [
        'error',
        { allowThrowingAny: true, allowThrowingUnknown: true },
      ],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
    },
  },
  { files: ['test/**'], languageOptions: { globals: globals.mocha } },
  { files: ['machines/**'], rules: only('xstate$|\\./', 'A machine imports xstate alone.') },
  {
    files: ['src/**'],
    rules: only(
      'xstate$|rxjs$|rxjs/internal/|node:|fast-check$|\\.',
      'The runtime depends on xstate and rxjs alone.',
    ),
  },
  {
    files: ['{examples,bench}/**'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            { regex: '^#|/(src|dist|machines)/', message: "Use the public API, by the package's name." },
          ],
        },
      ],
    },
  },
);
