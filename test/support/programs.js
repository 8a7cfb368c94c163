import { spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { until } from './until.js';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const MESHNODE = [process.execPath, join(ROOT, 'dist/cmd/meshnode.js')];

/** A child process with its output so far. */
export class Program {
  stdout = '';
  stderr = '';
  ended = false;

  constructor([command, ...args], { env, cwd, timeoutMs = 20 * 60_000 } = {}) {
    this.child = spawn(command, args.map(String), {
      env: { ...process.env, ...env },
      cwd,
      timeout: timeoutMs,
      killSignal: 'SIGKILL',
    });
    for (const stream of ['stdout', 'stderr']) {
      this.child[stream].setEncoding('utf8').on('data', (text) => {
        this[stream] += text;
      });
    }
    this.child.stdin.on('error', () => {});
    this.exited = new Promise((resolve, reject) => {
      this.child.on('error', reject).on('close', (code, signal) => {
        this.ended = true;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  /** Waits until either output matches. */
  async prints(pattern) {
    const match = () => pattern.exec(this.stdout) ?? pattern.exec(this.stderr);
    await until(() => this.ended || match());
    if (!match())
      throw new Error(`${this.child.spawnargs.join(' ')} ended without ${pattern}:\n${this.stdout}${this.stderr}`);
    return match();
  }

  stop(signal = 'SIGTERM') {
    this.child.kill(signal);
    return this.exited;
  }
}

/** Owns processes and folders, and removes them all at the end. */
export class Workbench {
  #programs = [];
  #folders = [];

  folder() {
    this.#folders.push(mkdtempSync(join(tmpdir(), 'meshnode-test-')));
    return this.#folders.at(-1);
  }

  start(command, options) {
    this.#programs.push(new Program(command, options));
    return this.#programs.at(-1);
  }

  /** Runs to the end, whatever the exit code. */
  run(command, { input, ...options } = {}) {
    const program = this.start(command, { timeoutMs: 120_000, ...options });
    program.child.stdin.end(input);
    return program.exited;
  }

  /** Runs `meshnode start`, by default on free loopback ports. `prefix` goes before every command for this node. */
  async startNode({ dir = this.folder(), config, flags = [], env, prefix = [] } = {}) {
    const settings = { listen: ['tcp://127.0.0.1:0'], admin: '127.0.0.1:0', ...config };
    if (config) writeFileSync(join(dir, 'config.yaml'), JSON.stringify(settings));
    const program = this.start([...prefix, ...MESHNODE, 'start', '--dir', dir, ...flags], { env });
    await program.prints(/^Folder/m);
    const cli = (...args) => this.run([...prefix, ...MESHNODE, ...args, '--dir', dir]);
    const show = async (what) => JSON.parse((await cli(what, '--json')).stdout);
    const admin = JSON.parse(readFileSync(join(dir, 'admin.json'), 'utf8'));
    const [, address] = await program.prints(/^Address +(\S+)/m);
    const [, url] = await program.prints(/^Peer with +(\S+)/m);
    return { dir, program, cli, show, admin, address, url };
  }

  async close() {
    await Promise.allSettled(this.#programs.splice(0).map((program) => program.stop('SIGKILL')));
    for (const folder of this.#folders.splice(0)) rmSync(folder, { recursive: true, force: true });
  }
}
