import { request } from 'node:http';
import { expect } from 'vitest';
import { localNode } from '../support/fixtures.js';
import { readAll } from '../support/transfer.js';

export const failure = (status, code) => ({ status, body: { error: { code, message: expect.any(String) } } });

/** A node with its admin API. A header set to `undefined` is left out. */
export async function served(options) {
  const node = await localNode({ name: 'alpha', admin: '127.0.0.1:0', ...options });
  const open = (method, route, body, given) =>
    new Promise((resolve, reject) => {
      const all = { authorization: `Bearer ${node.admin.token}`, 'content-type': body && 'application/json', ...given };
      const headers = Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
      request(new URL(route, `${node.admin.url}/api/v1/`), { method, headers, agent: false }, resolve)
        .on('upgrade', (response, socket) => resolve(Object.assign(response, { socket })))
        .on('error', reject)
        .end(typeof body === 'string' ? body : JSON.stringify(body));
    });
  const call = async (...args) => {
    const response = await open(...args);
    const isJson = response.headers['content-type']?.includes('json');
    const body = isJson ? JSON.parse(await readAll(response)) : undefined;
    response.socket?.destroy();
    return { status: response.statusCode, body };
  };
  return { node, open, call, get: async (route) => (await call('GET', route)).body };
}
