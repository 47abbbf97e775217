import { request } from 'node:http';
import { request as secureRequest } from 'node:https';

/** Unlike `fetch`, it lets a test set any header. With `ca`, it speaks TLS. */
export function httpRequest(port: number, path: string, { body, headers = {}, ...options } = {}) {
  return new Promise((resolve, reject) => {
    const common = { host: '127.0.0.1', port, path, method: body === undefined ? 'GET' : 'POST', agent: false };
    const typed = body === undefined ? headers : { 'content-type': 'application/json', ...headers };
    (options.ca ? secureRequest : request)({ ...common, headers: typed, ...options }, async (response) => {
      const text = Buffer.concat(await response.toArray()).toString();
      const json = response.headers['content-type']?.includes('json') ? JSON.parse(text) : undefined;
      resolve({ status: response.statusCode, headers: response.headers, text, json });
    })
      .on('error', reject)
      .end(typeof body === 'object' ? JSON.stringify(body) : body);
  });
}
