// Runs s3rver on loopback in a process of its own, because its paged listing needs --openssl-legacy-provider.
const S3rver = require('s3rver');

const server = new S3rver({
  address: '127.0.0.1',
  port: 0,
  silent: true,
  directory: process.argv[2],
  configureBuckets: [{ name: 'media' }],
});
server.run().then(({ port }) => process.send(port));
process.on('disconnect', () => process.exit());
