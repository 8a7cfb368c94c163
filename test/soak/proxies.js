// Each carries one link on a port that outlasts the node behind it. `cut` refuses traffic; `silent` swallows it.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

const HOST = '127.0.0.1';
const MAX_UDP_CLIENTS = 8;

/** `targetPort` gives nothing while the node is down. */
async function tcpProxy(targetPort) {
  const sockets = new Set();
  let mode = 'open';
  const server = createServer({ noDelay: true }, (near) => {
    if (mode === 'cut' || !targetPort()) return near.destroy();
    const far = connect({ host: HOST, port: targetPort(), noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('data', (bytes) => to.write(bytes)).on('error', () => {});
      from.on('close', () => sockets.delete(from) && to.destroy());
      if (mode === 'silent') from.pause();
    }
  });
  await once(server.listen(0, HOST), 'listening');
  return {
    url: `tcp://${HOST}:${server.address().port}`,
    set(next) {
      mode = next;
      for (const socket of sockets) socket[{ cut: 'destroy', silent: 'pause', open: 'resume' }[mode]]();
    },
  };
}

async function udpProxy(targetPort) {
  const front = createSocket('udp4').on('error', () => {});
  const backs = new Map();
  let mode = 'open';
  const forget = (port) => {
    backs.get(port).close();
    backs.delete(port);
  };
  front.on('message', (bytes, { port }) => {
    if (mode !== 'open' || !targetPort()) return;
    if (!backs.has(port)) {
      if (backs.size >= MAX_UDP_CLIENTS) forget(backs.keys().next().value);
      const back = createSocket('udp4').on('error', () => {});
      back.on('message', (answer) => mode === 'open' && front.send(answer, port, HOST));
      backs.set(port, back.bind(0, HOST));
    }
    backs.get(port).send(bytes, targetPort(), HOST);
  });
  await once(front.bind(0, HOST), 'listening');
  return {
    url: `udp://${HOST}:${front.address().port}`,
    set(next) {
      mode = next;
      // As a NAT that restarts: the traffic comes back from another port.
      if (mode === 'cut') for (const port of backs.keys()) forget(port);
    },
  };
}

export const PROXIES = { tcp: tcpProxy, udp: udpProxy };
