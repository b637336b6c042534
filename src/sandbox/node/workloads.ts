import { inPackage } from '../../util/package-root.ts';
import { LOOPBACK } from '../loopback.ts';
import type { Workload } from './local-pod.ts';
import { under } from './volumes.ts';

/** Davit's own images, by repository. Only these really run, each as a local process. */
export const OWN_WORKLOADS: Record<string, Workload> = {
  'registry.example.com/davit/shuffle-sharder': ({ root, port, probePort }) => [
    inPackage('dist/sharder.js'),
    `--cert-dir=${under(root, '/tmp/k8s-webhook-server/serving-certs')}`,
    `--host=${LOOPBACK}`,
    `--webhook-port=${port}`,
    `--status-port=${probePort}`,
  ],
};
