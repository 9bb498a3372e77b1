// node monitor.js
const { connect } = require('node:net');
const { text } = require('node:stream/consumers');
const { startMonitor } = require('queue-insights/monitor');

const port = Number(process.env.BEANSTALKD_PORT ?? 11300);

/**
 * Gives the lines of a command's answer, or undefined for NOT_FOUND. A connection for each command
 * leaves nothing to repair after an outage, and the signal ends one that hangs.
 */
async function ask(command, signal) {
  const socket = connect({ host: '127.0.0.1', port, signal });
  socket.write(`${command}\r\nquit\r\n`);
  const [status, ...lines] = (await text(socket)).split(/\r?\n/);
  if (status === 'NOT_FOUND') return undefined;
  if (!status.startsWith('OK')) throw new Error(`beanstalkd answered "${status}" to ${command}`);
  return lines;
}

/** @type {import('queue-insights/monitor').Reader} */
const beanstalkd = {
  // The same as in traceJob(), so that depth and attempts meet on the dashboards.
  system: 'beanstalkd',

  async queues(signal) {
    const lines = await ask('list-tubes', signal);
    return lines.filter((line) => line.startsWith('- ')).map((line) => line.slice(2));
  },

  async read(tube, signal) {
    const lines = await ask(`stats-tube ${tube}`, signal);
    if (!lines) return undefined;
    const stats = Object.fromEntries(lines.map((line) => line.split(': ')));
    // beanstalkd does not say when a job became ready, so there is no oldestAge.
    return {
      jobs: {
        ready: Number(stats['current-jobs-ready']),
        delayed: Number(stats['current-jobs-delayed']),
        active: Number(stats['current-jobs-reserved']),
        failed: Number(stats['current-jobs-buried']),
      },
      paused: Number(stats.pause) > 0,
      // Every connection watches `default`, this one included.
      consumers: tube === 'default' ? undefined : Number(stats['current-watching']),
    };
  },
};

startMonitor({ readers: [beanstalkd], listen: process.env.LISTEN ?? '127.0.0.1:9464' }).then(
  (monitor) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => monitor.stop());
  },
);
