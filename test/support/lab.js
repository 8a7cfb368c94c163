import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { Workbench } from './programs.js';
import { until } from './until.js';

const ip = (...args) => execFileSync('ip', args, { stdio: 'pipe' });
let namespaces = 0;

/** Why these programs cannot be run here, or nothing if they can. */
export function missingPrograms(...programs) {
  const missing = programs.filter((program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status !== 0);
  return missing.length > 0 ? `needs ${missing.join(', ')}` : undefined;
}

/** Why test hosts with these programs cannot be made here, or nothing if they can. */
export function missingForLab(...programs) {
  if (process.platform !== 'linux') return 'needs Linux';
  if (process.getuid() !== 0) return 'needs root';
  if (!existsSync('/dev/net/tun')) return 'needs /dev/net/tun';
  if (spawnSync('unshare', ['--net', '--mount', 'true']).status !== 0) return 'needs the right to make namespaces';
  return missingPrograms('ip', ...programs);
}

/** A network namespace with no way out but its cables. */
class Host {
  constructor(lab, name) {
    this.lab = lab;
    this.name = name;
    this.namespace = `meshnode-${process.pid}-${++namespaces}-${name}`;
    this.prefix = ['ip', 'netns', 'exec', this.namespace];
    ip('netns', 'add', this.namespace);
    this.ip('link', 'set', 'lo', 'up');
  }

  ip(...args) {
    return ip('-n', this.namespace, ...args).toString();
  }

  start(command, options) {
    return this.lab.start([...this.prefix, ...command], options);
  }

  run(command, options) {
    return this.lab.run([...this.prefix, ...command], options);
  }

  /** Like `run`, but a failure throws. */
  async must(command, options) {
    const { code, stdout, stderr } = await this.run(command, options);
    if (code !== 0) throw new Error(`${command.join(' ')} failed on ${this.name}:\n${stdout}${stderr}`);
    return stdout;
  }

  /** A node with the default ports, as a user would start it. */
  startNode({ config, ...options } = {}) {
    const settings = { name: this.name, listen: undefined, admin: undefined, ...config };
    return this.lab.startNode({ config: settings, prefix: this.prefix, ...options });
  }

  reaches(address) {
    return until(() => this.must(['ping', '-c', '1', '-W', '1', address]), { timeoutMs: 60_000, everyMs: 100 });
  }

  /** Starts an iperf3 server for one test, and resolves when it listens. */
  async serveIperf(port = 5201) {
    const server = this.start(['iperf3', '--server', '--one-off', '--forceflush', '--port', port]);
    await server.prints(/listening/);
    return server;
  }

  async iperf(address, ...flags) {
    return JSON.parse(
      await this.must(['iperf3', '--json', '--connect-timeout', '5000', '--client', address, ...flags]),
    );
  }
}

/** Test hosts in network namespaces, joined by veth pairs. */
export class Lab extends Workbench {
  #hosts = [];
  #cables = 0;

  hosts(...names) {
    const hosts = names.map((name) => new Host(this, name));
    this.#hosts.push(...hosts);
    return hosts;
  }

  /** Returns each end's address by its host's name. The interface is called `to-OTHER`. */
  cable(...ends) {
    const [left, right] = ends;
    const subnet = `10.99.${++this.#cables}`;
    left.ip('link', 'add', `to-${right.name}`, 'type', 'veth', 'peer', `to-${left.name}`, 'netns', right.namespace);
    for (const [index, host] of ends.entries()) {
      const device = `to-${ends[1 - index].name}`;
      host.ip('address', 'add', `${subnet}.${index + 1}/24`, 'dev', device);
      host.ip('link', 'set', device, 'up');
    }
    return { [left.name]: `${subnet}.1`, [right.name]: `${subnet}.2` };
  }

  async close() {
    await super.close();
    for (const { namespace } of this.#hosts.splice(0)) ip('netns', 'delete', namespace);
  }
}
