import { type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import type { Command } from 'commander';
import { codeOf, MeshError, messageOf } from '../src/runtime/error.js';
import { type AdminAccess, readAdminFile } from '../src/store/admin-file.js';
import { findFolder } from '../src/store/folder.js';

const ANSWER_TIMEOUT_MS = 15_000;

export function folderOf(command: Command): string {
  return findFolder(command.optsWithGlobals<{ dir?: string }>().dir);
}

/** The admin API of the node that runs in a command's folder. */
export class Client {
  readonly dir: string;
  readonly access: AdminAccess;

  constructor(command: Command) {
    this.dir = folderOf(command);
    const access = readAdminFile(this.dir);
    if (!access) {
      const advice = 'Start one with "meshnode start", or name its folder with --dir.';
      throw new MeshError('NOT_RUNNING', `No node with an admin API runs in ${this.dir}. ${advice}`);
    }
    this.access = access;
  }

  get<T>(route: string): Promise<T> {
    return this.call('GET', route);
  }

  /** `waitMs` is how long the node itself may take. */
  post<T>(route: string, body: object = {}, waitMs = 0): Promise<T> {
    return this.call('POST', route, body, waitMs);
  }

  delete(route: string, id: string): Promise<void> {
    return this.call('DELETE', `${route}/${encodeURIComponent(id)}`);
  }

  private async call<T>(method: string, route: string, body?: object, waitMs = 0): Promise<T> {
    const { url, token } = this.access;
    const headers = { authorization: `Bearer ${token}`, ...(body && { 'content-type': 'application/json' }) };
    const signal = AbortSignal.timeout(ANSWER_TIMEOUT_MS + waitMs);
    let status: number;
    let answer: T & { error?: MeshError };
    try {
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        request(`${url}/api/v1/${route}`, { method, headers, signal, agent: false }, resolve)
          .on('error', reject)
          .end(body && JSON.stringify(body));
      });
      status = response.statusCode ?? 0;
      answer = JSON.parse((await text(response)) || '{}');
    } catch (error) {
      throw this.silent(signal.aborted ? 'no answer in time' : (codeOf(error) ?? messageOf(error)));
    }
    if (status < 300) return answer;
    if (status === 401 || !answer.error) throw this.silent('another program has its port');
    throw new MeshError(answer.error.code, answer.error.message);
  }

  private silent(cause: string): MeshError {
    const advice = 'It was probably killed. Start it again with "meshnode start".';
    return new MeshError(
      'NOT_RUNNING',
      `The node of ${this.dir} does not answer at ${this.access.url} (${cause}). ${advice}`,
    );
  }
}
