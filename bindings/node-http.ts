// An `import` of node:http reads each of its exports, and from Node 22 on that loads a WebSocket client of 5 MB.
export const http = process.getBuiltinModule('node:http');
