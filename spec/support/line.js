// With ROWKIT_TYPEORM=0.3 or 0.3.20, resolves TypeORM and NestJS to the older lines in spec/compat.
// With ROWKIT_CAPTURE=triggers, resolves the library to capture.js.
const Module = require('node:module');
const { join } = require('node:path');

const line = process.env.ROWKIT_TYPEORM || '1';
if (!['1', '0.3', '0.3.20'].includes(line)) throw new Error(`ROWKIT_TYPEORM is '${line}'. Use 1, 0.3 or 0.3.20.`);

const OLDER =
  /^(typeorm(-encrypted|-naming-strategies|-auditing)?|@anchan828\/.*|@nestjs\/(common|core|platform-express|testing|typeorm))(\/|$)/;
if (line !== '1') {
  const compat = new Module(join(__dirname, '..', 'compat', 'index.js'));
  compat.filename = compat.id;
  compat.paths = [join(__dirname, '..', 'compat', 'node_modules')];
  const resolve = Module._resolveFilename;
  Module._resolveFilename = function (request, ...rest) {
    if (!OLDER.test(request)) return resolve.call(this, request, ...rest);
    return resolve.call(
      this,
      line === '0.3.20' ? request.replace(/^typeorm(?=\/|$)/, 'typeorm-oldest') : request,
      compat,
    );
  };
}

const capture = process.env.ROWKIT_CAPTURE || 'orm';
if (!['orm', 'triggers'].includes(capture)) throw new Error(`ROWKIT_CAPTURE is '${capture}'. Use orm or triggers.`);
if (capture === 'triggers') {
  const resolve = Module._resolveFilename;
  Module._resolveFilename = function (request, ...rest) {
    return request === 'typeorm-rowkit' ? join(__dirname, 'capture.js') : resolve.call(this, request, ...rest);
  };
}

module.exports = { line, capture };
