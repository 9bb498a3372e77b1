import type { Builder, Dataquery } from '@grafana/grafana-foundation-sdk/cog';
import { TableSortByFieldStateBuilder } from '@grafana/grafana-foundation-sdk/common';
import { VariableHide } from '@grafana/grafana-foundation-sdk/dashboard';
import type { PanelBuilder } from '@grafana/grafana-foundation-sdk/table';
import { Attr, TAG_PREFIX } from '../../src/signals/attributes';
import { emptyTable } from '../panels/table';
import { fromPrometheus, textBox, type Variable } from '../variables';

/** A search for spans, in terms that every trace store can answer. */
export interface Search {
  /** Attributes with a fixed value. */
  equal?: Record<string, string>;
  /** Attributes that must equal the text in a variable, by that variable's name. */
  typed?: Record<string, string>;
  /** Only spans with error status. */
  errors?: boolean;
  /** Follow the connection, queue and job variables. */
  scoped?: boolean;
  /** Follow the tag variable. */
  tagged?: boolean;
}

export interface TraceList {
  title: string;
  description: string;
  search: Search;
  empty: string;
  oldestFirst?: boolean;
}

export interface TraceStore {
  /** The id of its data source plugin, and the folder of its dashboards. */
  name: 'jaeger' | 'tempo';
  /** What its searches need besides the shared variables. */
  variables(scoped: boolean): Variable[];
  list(definition: TraceList): PanelBuilder;
}

export const LIMIT = 50;

export const ATTEMPTS = { [Attr.operationType]: 'process' } as const;

export function traceTable(
  store: TraceStore['name'],
  { title, description, empty, oldestFirst }: TraceList,
  target: Builder<Dataquery>,
): PanelBuilder {
  return emptyTable(title, description, empty)
    .datasource({ type: store, uid: '${traces}' })
    .withTarget(target)
    .sortBy([new TableSortByFieldStateBuilder().displayName('Start time').desc(!oldestFirst)]);
}

/**
 * A hidden variable whose text is an attribute's name and whose value is that attribute's value.
 * A search cannot leave out a term, so one that is not wanted becomes a term that always holds.
 */
export function optionalTerm(name: string, wanted: string): Variable {
  const [key, value] = Object.entries(ATTEMPTS)[0] ?? [];
  const always = `label_replace(vector(1), "term", "${key}=${value}", "", "")`;
  const variable = fromPrometheus(
    name,
    `query_result(group by (term) (${wanted} or on () ${always}))`,
  )
    .regex('/term="(?<text>[^=]*)=(?<value>.*)"\\}/')
    .hide(VariableHide.HideVariable);
  // In the URL, its value would outlive the selection that it was worked out from.
  return { build: () => ({ ...variable.build(), skipUrlSync: true }) };
}

export function term(name: string): { key: string; value: string } {
  return { key: `\${${name}:text}`, value: `\${${name}:doublequote}` };
}

/** The tag as a user writes it, and the attribute that it stands for. */
export function tagVariables(): Variable[] {
  const typed = 'label_replace(vector(1), "tag", ${tag:doublequote}, "", "")';
  const bare = `label_replace(${typed}, "term", "${TAG_PREFIX}$1=true", "tag", "([^:]+)")`;
  const paired = `label_replace(${bare}, "term", "${TAG_PREFIX}$1=$2", "tag", "([^:]+):(.*)")`;

  return [
    textBox('tag', 'Tag', 'Narrows the lists of traces to one tag, such as user:42 or vip.'),
    optionalTerm('tag_term', `(${paired} unless on (term) vector(1))`),
  ];
}
