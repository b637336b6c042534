// undici's root import also loads fetch, WebSocket, caches and mocks. These are the parts that Davit uses.
import request from 'undici/lib/api/api-request.js';
import Agent from 'undici/lib/dispatcher/agent.js';
import Dispatcher from 'undici/lib/dispatcher/dispatcher.js';
import Pool from 'undici/lib/dispatcher/pool.js';
import type { ProxyAgent } from 'undici';

Object.assign(Dispatcher.prototype, { request });

export { Agent, Pool };

export const loadProxyAgent = async (): Promise<typeof ProxyAgent> =>
  (await import('undici/lib/dispatcher/proxy-agent.js')).default;
