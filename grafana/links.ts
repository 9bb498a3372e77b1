import { DashboardLinkBuilder, DashboardLinkType } from '@grafana/grafana-foundation-sdk/dashboard';
import { labelName } from '../src/signals/prometheus';
import { isFiltered, VARIABLES } from './queries/scope';

/** Every dashboard, in the order of the navigation bar. */
export const TITLES = {
  overview: 'Overview',
  queue: 'Queue',
  jobs: 'Jobs',
  failures: 'Failures',
  batches: 'Batches and chains',
  workers: 'Workers',
  schedules: 'Schedules',
  recorders: 'Recorders',
  health: 'Alerts and health',
} as const;
export type PageName = keyof typeof TITLES;

export const uidOf = (page: PageName): string => `queue-insights-${page}`;

const SHARED = ['datasource', 'traces', 'connection', 'queue', 'job'];

/** Where a click leads, and which labels of the clicked row or series become variables there. */
export interface Destination {
  page: PageName;
  /** Attributes that have a variable of their own. */
  carry?: readonly string[];
  /** Further variables, each with the attribute that gives its value. */
  set?: Record<string, string>;
  title?: string;
}

export interface DataLink {
  title: string;
  url: string;
}

export function dataLink(
  { page, carry = [], set = {}, title = TITLES[page] }: Destination,
  from: 'row' | 'series',
): DataLink {
  const labels = from === 'row' ? '__data.fields' : '__field.labels';
  const clicked = {
    ...Object.fromEntries(carry.filter(isFiltered).map((each) => [VARIABLES[each], each])),
    ...set,
  };
  const parameters = [
    '${__url_time_range}',
    ...SHARED.filter((name) => !(name in clicked)).map((name) => `\${${name}:queryparam}`),
    ...Object.entries(clicked).map(
      ([name, attribute]) => `var-${name}=\${${labels}.${labelName(attribute)}:percentencode}`,
    ),
  ];
  return { title, url: `/d/${uidOf(page)}?${parameters.join('&')}` };
}

export function seriesLinks(destination: Destination): DashboardLinkBuilder[] {
  const { title, url } = dataLink(destination, 'series');
  return [new DashboardLinkBuilder(title).url(url)];
}

export function navigation(): DashboardLinkBuilder[] {
  return Object.entries(TITLES).map(([page, title]) =>
    new DashboardLinkBuilder(title)
      .type(DashboardLinkType.Link)
      .icon('dashboard')
      .url(`/d/${uidOf(page as PageName)}`)
      .includeVars(true)
      .keepTime(true),
  );
}
