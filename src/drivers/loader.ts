/**
 * Sees the libraries being loaded. Only prototypes are patched, so it needs no more than a look
 * at a file's exports, and can do without the general hook packages: they take longer to load than
 * Node takes to start, and `register` runs in processes that never touch a queue.
 */
import { readFileSync } from 'node:fs';
import Module, { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { LOADED, watchEsm } from './esm-hooks';
import { LIBRARIES } from './libraries';
import type { Exports, Library } from './library';

const TARGETS = LIBRARIES.flatMap((library) => library.files.map((file) => ({ library, file })));

function manifestIn(directory: string): { name?: string; version?: string } {
  try {
    return JSON.parse(readFileSync(join(directory, 'package.json'), 'utf8')) as object;
  } catch {
    return {};
  }
}

function loaded(filename: string, exports: unknown): void {
  const path = filename.replaceAll('\\', '/');
  for (const { library, file } of TARGETS) {
    if (!path.endsWith(file)) continue;
    const { name, version } = manifestIn(path.slice(0, -file.length));
    if (name !== library.name) continue;
    const { attach } = require('./attach') as typeof import('./attach');
    attach(library, exports as Exports, { version, file });
  }
}

function watchCommonJs(): void {
  const prototype = Module.prototype as { load?: (this: NodeJS.Module, filename: string) => void };
  const { load } = prototype;
  if (!load) return;
  // Both require() and the import of a CommonJS file end up here.
  prototype.load = function (filename) {
    load.call(this, filename);
    loaded(filename, this.exports);
  };
  for (const [filename, module] of Object.entries(require.cache ?? {})) {
    if (module?.loaded) loaded(filename, module.exports);
  }
}

/** An ES module that was linked before the hooks is past their reach, so it is sought out. */
function catchUp(library: Library): void {
  try {
    const fromApp = createRequire(process.argv[1] ?? join(process.cwd(), 'index.js'));
    const root = fromApp.resolve
      .paths(library.name)
      ?.map((directory) => join(directory, library.name))
      .find((directory) => manifestIn(directory).name === library.name);
    if (root) for (const file of library.files) loaded(join(root, file), fromApp(join(root, file)));
  } catch {
    // The app will meet the same error if it uses the library, and no error if it does not.
  }
}

/** Whether the app's own imports may have been linked before the hooks were in place. */
function mayBeLinked({ name }: Library): boolean {
  // A CommonJS app loads as it goes, so the cache tells what it has. An ESM app has no main module.
  if (require.main)
    return Object.keys(require.cache ?? {}).some((file) =>
      file.includes(join('node_modules', name, '/')),
    );
  return !/(?:^|\s)(?:-r|--require|--import)\b/.test(
    [...process.execArgv, process.env.NODE_OPTIONS].join(' '),
  );
}

let watching = false;

/** Hooks each supported library as it is loaded, and those that already are. */
export function watchLibraries(): void {
  if (watching) return;
  watching = true;
  watchCommonJs();
  const esm = LIBRARIES.filter((library) => library.esm);
  Reflect.set(globalThis, Symbol.for(LOADED), (url: string, exports: unknown) =>
    loaded(fileURLToPath(url), exports),
  );
  watchEsm(esm.flatMap(({ name, files }) => files.map((file) => ({ name, file }))));
  esm.filter(mayBeLinked).forEach(catchUp);
}
