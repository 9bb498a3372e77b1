import { type ChildProcess, spawn } from 'node:child_process';
import type { Exit } from './exit';
import { copyLines } from './output';

/**
 * Nothing can be done from inside a supervisor that is killed, so each child has a watchdog. It
 * reads the child's process group from a pipe that only the supervisor then keeps open, and ends
 * that group when the pipe closes.
 */
const WATCHDOG =
  'read group || exit; read never; kill -s TERM -- "-$group" && sleep 2 && kill -s KILL -- "-$group"';
/** The child names itself before it does anything else, so it is never without its watchdog. */
const ANNOUNCE = 'echo $$ >&3; exec 3>&-';

/** What has left the process group cannot be killed, and may keep the pipes open for ever. */
const LAST_OUTPUT_MS = 5000;

export interface Launch {
  command: string;
  args: readonly string[];
  env: NodeJS.ProcessEnv;
  nice: number | undefined;
  prefix: string;
}

/** A program and its arguments alone, which the shell can replace itself with. */
function isSimple(command: string): boolean {
  const unquoted = command.replace(/\\.|'[^']*'|"(?:[^"\\]|\\.)*"|[<>]&/gs, '_');
  return !/^(?:\w+=|exec\s)|[;&|()`\n]/.test(unquoted);
}

/** One run of a pool's command, with all that it starts. */
export class Child {
  /** Resolves when the command and what it started are gone, and their output has been copied. */
  readonly ended: Promise<Exit>;
  private readonly simple: boolean;
  private process?: ChildProcess;
  /** Which of them has been asked to stop. */
  private asked?: 'program' | 'group';
  private gone = false;

  constructor(launch: Launch) {
    this.simple = isSimple(launch.command);
    this.ended = this.run(launch);
  }

  get pid(): number | undefined {
    return this.process?.pid;
  }

  /**
   * SIGTERM goes to the program alone, and spares those that its jobs are running. A shell of ours
   * would not pass it on, and any shell that waits, such as npm's, sits out the keyboard's signals.
   * So in those cases the whole group gets it, as it would from a terminal.
   */
  signal(signal: NodeJS.Signals): void {
    const alone = this.simple && signal === 'SIGTERM' && this.process?.kill(signal);
    this.asked = alone ? 'program' : 'group';
    if (!alone) this.signalGroup(signal);
  }

  kill(): void {
    this.signalGroup('SIGKILL');
    setTimeout(() => {
      this.process?.stdout?.destroy();
      this.process?.stderr?.destroy();
    }, LAST_OUTPUT_MS).unref();
  }

  private signalGroup(signal: NodeJS.Signals): void {
    try {
      if (this.pid !== undefined && !this.gone) process.kill(-this.pid, signal);
    } catch {
      // The group is empty.
    }
  }

  private async run({ command, args, env, nice, prefix }: Launch): Promise<Exit> {
    const failure = (child: ChildProcess): Promise<never> =>
      new Promise((_, reject) => child.on('error', reject));
    const watchdog = spawn('/bin/sh', ['-c', WATCHDOG], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    if (watchdog.pid === undefined) return failure(watchdog);
    try {
      const line = [this.simple && 'exec', command, args.length > 0 && '"$@"'].filter(Boolean);
      const shell = ['/bin/sh', '-c', `${ANNOUNCE}; ${line.join(' ')}`, 'sh', ...args];
      const [program = '', ...words] = nice ? ['nice', '-n', `${nice}`, ...shell] : shell;
      // In a session of its own, a Ctrl-C reaches it once, through the supervisor.
      const child = (this.process = spawn(program, words, {
        env,
        detached: true,
        stdio: ['ignore', 'pipe', 'pipe', watchdog.stdin],
      }));
      if (child.stdout) copyLines(child.stdout, process.stdout, prefix);
      if (child.stderr) copyLines(child.stderr, process.stderr, prefix);
      child.on('exit', () => {
        // A wrapper such as npm or a script may die and leave the worker, which has yet to drain.
        if (!this.asked) this.kill();
        else if (this.asked === 'program') this.signalGroup('SIGTERM');
      });
      return await Promise.race([
        new Promise<Exit>((resolve) =>
          child.on('close', (code, signal) => resolve({ code, signal })),
        ),
        failure(child),
      ]);
    } finally {
      this.signalGroup('SIGKILL');
      this.gone = true;
      watchdog.kill('SIGKILL');
    }
  }
}
