import type { IncomingMessage, ServerResponse } from 'node:http';

/** Node's request and response, or a framework's that hold them as `raw`, as Fastify's do. */
export type HttpRequest = IncomingMessage | { raw: IncomingMessage };
export type HttpResponse = ServerResponse | { raw: ServerResponse; hijack(): unknown };

export function nodeRequest(request: HttpRequest): IncomingMessage {
  return 'raw' in request && typeof request.raw?.method === 'string' ? request.raw : (request as IncomingMessage);
}

/** Takes the response over from its framework, with the headers that have been set there. */
export function nodeResponse(response: HttpResponse): ServerResponse {
  if (!('hijack' in response)) return response;
  const { raw } = response;
  const headers = (response as { getHeaders?(): Record<string, string | undefined> }).getHeaders?.() ?? {};
  for (const [name, value] of Object.entries(headers)) if (value !== undefined) raw.setHeader(name, value);
  response.hijack();
  return raw;
}
