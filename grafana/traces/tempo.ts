import { DataqueryBuilder, SearchTableType } from '@grafana/grafana-foundation-sdk/tempo';
import { Attr } from '../../src/signals/attributes';
import { JOB, selection } from '../queries/scope';
import { LIMIT, type Search, term, traceTable, type TraceStore } from './store';

const SHOWN = [Attr.job, Attr.messageId, Attr.attempt, Attr.outcome, Attr.wait];

function traceQl({ equal = {}, typed = {}, errors, scoped, tagged }: Search): string {
  const tag = term('tag_term');
  const conditions = [
    ...Object.entries(equal).map(([key, value]) => `span.${key} = "${value}"`),
    ...(errors ? ['status = error'] : []),
    ...Object.entries(typed).map(([key, name]) => `span.${key} = ${term(name).value}`),
    ...(scoped ? JOB.map((attribute) => `span.${attribute} =~ ${selection(attribute)}`) : []),
    // TraceQL compares by type, and a tag with no value is the boolean true.
    ...(tagged ? [`(span."${tag.key}" = ${tag.value} || span."${tag.key}" = true)`] : []),
  ];
  const columns = SHOWN.map((attribute) => `span.${attribute}`).join(', ');
  return `{ ${conditions.join(' && ')} } | select(${columns})`;
}

export const tempo: TraceStore = {
  name: 'tempo',
  variables: () => [],
  list(definition) {
    const target = new DataqueryBuilder()
      .refId('A')
      .queryType('traceql')
      .tableType(SearchTableType.Spans)
      .limit(LIMIT)
      .query(traceQl(definition.search));
    return traceTable('tempo', definition, target);
  },
};
