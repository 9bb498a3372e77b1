import { dashboard, toJson } from '../../grafana/dashboard';
import type { PageName } from '../../grafana/links';
import { PAGES } from '../../grafana/pages';
import { jaeger } from '../../grafana/traces/jaeger';
import { tempo } from '../../grafana/traces/tempo';
import type { Files } from '../generated';

export function generate(): Files {
  const files: Files = {};
  for (const store of [jaeger, tempo]) {
    for (const [name, page] of Object.entries(PAGES)) {
      const built = dashboard(name as PageName, page(store), store);
      files[`grafana/dashboards/${store.name}/${name}.json`] = toJson(built);
    }
  }
  return files;
}
