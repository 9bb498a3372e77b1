import type { Library } from '../library';

export const libraries: Library[] = [
  {
    name: 'pg-boss',
    versions: '>=12.38.0 <13',
    files: ['dist/index.js', 'dist/telemetry.js'],
    esm: true,
    recognises: (exports) => 'PgBoss' in exports,
    hooks: () => require('./hooks') as typeof import('./hooks'),
  },
];
