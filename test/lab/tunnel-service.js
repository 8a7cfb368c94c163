// Usage: node tunnel-service.js KEY CERT. HTTP with WebSocket on 8080, and the same over TLS on 8443.
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createSecureServer } from 'node:https';
import { WebSocketServer } from 'ws';

const answer = ({ headers }, response) => response.end(`hello ${headers['x-forwarded-for'] ?? 'you'}`);
const [key, cert] = process.argv.slice(2).map((path) => readFileSync(path));
const server = createServer(answer).listen(8080, '127.0.0.1');
new WebSocketServer({ server }).on('connection', (socket) =>
  socket.on('message', (text) => socket.send(`echo ${text}`)),
);
createSecureServer({ key, cert }, answer).listen(8443, '127.0.0.1', () => console.log('listening'));
