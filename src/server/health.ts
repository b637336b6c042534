import { createServer, type Server } from 'node:http';
import { answer, pathnameOf } from './listen.ts';

/** `/healthz` never depends on the API server: a restart would not bring it back. */
export const healthServer = (whyUnready: () => string | undefined): Server =>
  createServer((request, response) => {
    const path = pathnameOf(request);
    if (path !== '/healthz' && path !== '/readyz') return answer(response, 404, 'try /healthz or /readyz');
    const problem = path === '/readyz' ? whyUnready() : undefined;
    answer(response, problem ? 503 : 200, problem ?? 'ok');
  });
