// The baseline: a server that gives each CoAP request a fixed answer, with the request's message ID and token.
import { createSocket } from 'node:dgram';

const HEADER_AND_TOKEN = 8;
const socket = createSocket('udp4');
const canned = Buffer.concat([Buffer.from([0x64, 0x45, 0, 0, 0, 0, 0, 0, 0xff]), Buffer.alloc(160)]);

socket.on('message', (request, peer) => {
  const answer = Buffer.from(canned);
  request.copy(answer, 2, 2, HEADER_AND_TOKEN);
  socket.send(answer, peer.port, peer.address);
});
socket.bind(0, '127.0.0.1', () => console.log(`coap://127.0.0.1:${socket.address().port}`));
