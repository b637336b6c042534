import { request, type RequestOptions } from 'node:https';
import type { TLSSocket } from 'node:tls';
import type { Cluster } from './cluster.ts';

/** One request on a connection of its own, with the certificate verified. */
export function httpsGet(address: string, path: string, options: RequestOptions) {
  return new Promise<{ code?: number; body: string; serial: string; protocol: string | null }>((resolve, reject) => {
    request(`https://${address}${path}`, { agent: false, ...options }, (response) => {
      const socket = response.socket as TLSSocket;
      const tls = { serial: socket.getPeerCertificate().serialNumber, protocol: socket.getProtocol() };
      response
        .toArray()
        .then((chunks) => resolve({ code: response.statusCode, body: chunks.join(''), ...tls }), reject);
    })
      .on('error', reject)
      .end();
  });
}

export const publishedCa = async (cluster: Cluster): Promise<string> =>
  (await cluster.get('ConfigMap', 'davit-ca', 'olmv1-system'))?.data['ca.crt'];

/** A whole catalog, as a client in the cluster reads it: by the Service's name, trusting the published CA. */
export const readCatalog = async (cluster: Cluster, { catalogs }: { catalogs: string }, name: string) =>
  httpsGet(catalogs, `/catalogs/${name}/api/v1/all`, {
    ca: await publishedCa(cluster),
    servername: 'catalogd-service.olmv1-system.svc',
  });
