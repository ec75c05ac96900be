import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';

/** The account behind ports of its own, which `isOpen` opens and shuts. */
export async function gateTo({ connectionString, endpoints }) {
  const sockets = new Set();
  const gate = { connectionString, isOpen: true };
  gate.shut = () => ((gate.isOpen = false), sockets.forEach((socket) => socket.destroy()));
  for (const { host, hostname, port } of Object.values(endpoints).map((url) => new URL(url))) {
    const server = createServer((socket) => {
      if (!gate.isOpen) return socket.destroy();
      sockets.add(socket);
      pipeline(socket, connect(port, hostname), socket, () => sockets.delete(socket));
    });
    await once(server.listen(0, hostname).unref(), 'listening');
    gate.connectionString = gate.connectionString.replace(
      `${host}/`,
      `${hostname}:${server.address().port}/`,
    );
  }
  return gate;
}
