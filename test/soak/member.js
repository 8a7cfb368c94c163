import { fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';

/** A node's process through all its lives. It emits what the node reports, by kind. */
export class Member extends EventEmitter {
  peers = [];
  samples = [];
  /** Not set while it is down. */
  ports;
  #child;

  constructor(name, dir) {
    super();
    this.name = name;
    this.dir = dir;
    this.on('sample', (sample) => this.samples.push(sample));
  }

  async start() {
    const { name, dir, peers } = this;
    const settings = JSON.stringify({ name, dir, peers });
    const child = fork(new URL('node.js', import.meta.url), [settings], { execArgv: ['--expose-gc'] });
    this.#child = child;
    child.on('message', (message) => child.killed || this.emit(message.kind, message));
    child.on('exit', (code, signal) => {
      if (!child.killed) this.emit('wrong', { problem: `${name} ended by itself (${signal ?? code})` });
    });
    const [{ address, ports }] = await once(this, 'ready');
    if (address !== (this.address ?? address)) this.emit('wrong', { problem: `${name} lost its identity` });
    this.address = address;
    this.ports = ports;
  }

  /** A process that is gone is reported by its exit, not here. */
  tell(message) {
    this.#child.send(message, () => {});
  }

  async kill() {
    this.ports = undefined;
    if (this.#child?.kill('SIGKILL')) await once(this.#child, 'exit');
  }
}
