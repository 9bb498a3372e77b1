import { beginEnqueue, type Enqueue, type OutgoingJob } from '../../lifecycle/enqueue';
import { guard } from '../../lifecycle/faults';
import type { Queue } from '../../lifecycle/queue';
import type { Exports } from '../library';
import { type Patch, patch, prototypeOf } from '../patch';
import type { Job, QueueBase } from './internals';
import { carrying, type JobInput, outgoing, resultOf } from './producer';
import { queueBeside } from './queues';
import { withOwnTelemetry } from './traffic';

interface FlowNode extends JobInput {
  queueName: string;
  prefix?: string;
  children?: FlowNode[];
}

interface AddedNode {
  job: Job;
  children?: AddedNode[];
}

type Member = OutgoingJob & { queue: Queue };
type Add = (
  this: QueueBase & { closing?: unknown },
  flows: FlowNode | FlowNode[],
  ...rest: unknown[]
) => Promise<AddedNode | AddedNode[]>;

/** The jobs of the flows in the order in which they run: children, and then their parent. */
function membersOf(producer: QueueBase, flows: FlowNode[]): Member[] {
  const members: Member[] = [];
  const queues = new Map<string, Queue>();

  /** Gives the most jobs that run before this one, one after the other. */
  function visit(node: FlowNode, index: number, next?: { name: string; count: number }): number {
    const key = `${node.prefix}:${node.queueName}`;
    const queue = queues.get(key) ?? queueBeside(producer, node.queueName, node.prefix);
    queues.set(key, queue);
    const job = outgoing(node);
    let height = 0;
    for (const child of node.children ?? []) {
      const name = queue.seriesOf(job)?.name ?? queue.name;
      height = Math.max(height, 1 + visit(child, index, { name, count: (next?.count ?? 0) + 1 }));
    }
    const carry = { ...job.carry, next, blocked: height > 0 };
    members.push({ ...job, queue, carry, flow: { index, height } });
    return height;
  }

  flows.forEach((flow, index) => visit(flow, index));
  return members;
}

function withCarriers(flows: FlowNode[], enqueue: Enqueue): FlowNode[] {
  let index = 0;
  const copy = (node: FlowNode): FlowNode => {
    const children = node.children?.map(copy);
    return { ...node, children, opts: carrying(node.opts, enqueue.carrier(index++)) };
  };
  return flows.map(copy);
}

function jobsOf(nodes: AddedNode[]): Job[] {
  return nodes.flatMap(({ job, children = [] }) => [...jobsOf(children), job]);
}

/** `add` takes one flow and `addBulk` a list, and each answers in kind. */
function hook(add: Add): Add {
  return function (given, ...rest) {
    let members: Member[] = [];
    let ours = given;
    const enqueue = guard('Hooking a flow', (): Enqueue | undefined => {
      const flows = [given].flat();
      // A closing producer adds nothing, and BullMQ has its own error for a malformed flow.
      if (this.closing || !flows.every((flow) => flow?.queueName)) return undefined;
      members = membersOf(this, flows);
      const root = members.findLast((member) => member.flow?.index === 0);
      const begun = root && beginEnqueue(root.queue, members, { bulk: true });
      const copies = begun && withCarriers(flows, begun);
      if (copies) ours = Array.isArray(given) ? copies : (copies[0] as FlowNode);
      return begun;
    });
    const call = (): ReturnType<Add> => add.call(this, ours, ...rest);
    if (!enqueue) return call();
    return enqueue.run(withOwnTelemetry(this, call), (added) =>
      jobsOf([added].flat()).map((job, index) => resultOf((members[index] as Member).queue, job)),
    );
  };
}

export function flowPatches(exports: Exports): Patch[] {
  const FlowProducer = prototypeOf(exports.FlowProducer);
  return [patch(FlowProducer, 'add', hook), patch(FlowProducer, 'addBulk', hook)];
}
