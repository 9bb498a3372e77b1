// This runs in every process that it is preloaded into, so it loads no more than it takes to see a
// queue library arrive. Settings, the API and an SDK follow only when there is a use for them.
import { watchLibraries } from './drivers/loader';
import { onFirstUse } from './lifecycle/first-use';

onFirstUse((use) => (require('./sdk/start') as typeof import('./sdk/start')).startSdk(use));
watchLibraries();
