// Finds the cluster and user as kubectl does.
import { existsSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { delimiter, dirname, join, resolve } from 'node:path';
import { readDocuments } from '../text/files.ts';
import { Failure } from '../util/errors.ts';
import { homeDir } from '../util/home.ts';
import { isObject, type JsonObject } from '../util/json.ts';

interface ClusterEntry {
  server: string;
  'certificate-authority'?: string;
  'certificate-authority-data'?: string;
  'insecure-skip-tls-verify'?: boolean;
  'tls-server-name'?: string;
  'proxy-url'?: string;
}

export interface UserEntry {
  token?: string;
  tokenFile?: string;
  username?: string;
  password?: string;
  'client-certificate'?: string;
  'client-certificate-data'?: string;
  'client-key'?: string;
  'client-key-data'?: string;
  as?: string;
  'as-groups'?: string[];
  exec?: JsonObject;
  'auth-provider'?: JsonObject;
}

export interface KubeContext {
  cluster: ClusterEntry;
  user: UserEntry;
}

export interface TargetOptions {
  kubeconfig?: string;
  context?: string;
}

const ACCOUNT_DIR = '/var/run/secrets/kubernetes.io/serviceaccount';
const FILE_KEYS = ['certificate-authority', 'client-certificate', 'client-key', 'tokenFile'];

function inCluster(host: string): KubeContext {
  const server = `https://${isIPv6(host) ? `[${host}]` : host}:${process.env.KUBERNETES_SERVICE_PORT ?? 443}`;
  return {
    cluster: { server, 'certificate-authority': join(ACCOUNT_DIR, 'ca.crt') },
    user: { tokenFile: join(ACCOUNT_DIR, 'token') },
  };
}

/** Paths in a kubeconfig are relative to that file. */
function anchored(entry: JsonObject, file: string): JsonObject {
  const result = { ...entry };
  for (const key of FILE_KEYS) {
    const path = entry[key];
    if (typeof path === 'string' && path) result[key] = resolve(dirname(file), path);
  }
  const { exec } = entry;
  if (isObject(exec) && typeof exec.command === 'string' && exec.command.includes('/')) {
    result.exec = { ...exec, command: resolve(dirname(file), exec.command) };
  }
  return result;
}

/** Of several files, the first to define a name wins. */
function entryOf(configs: Map<string, JsonObject>, type: string, name: unknown): JsonObject | undefined {
  for (const [file, config] of configs) {
    const entries = config[`${type}s`];
    for (const entry of Array.isArray(entries) ? entries : []) {
      if (isObject(entry) && entry.name === name) return isObject(entry[type]) ? anchored(entry[type], file) : {};
    }
  }
  return undefined;
}

export async function findTarget({ kubeconfig, context }: TargetOptions): Promise<KubeContext> {
  const usual = process.env.KUBECONFIG ? process.env.KUBECONFIG.split(delimiter) : [join(homeDir(), '.kube', 'config')];
  const files = kubeconfig ? [kubeconfig] : usual.filter((file) => existsSync(file));
  if (files.length === 0) {
    if (process.env.KUBERNETES_SERVICE_HOST && !context) return inCluster(process.env.KUBERNETES_SERVICE_HOST);
    throw new Failure(`no cluster is configured (looked for ${usual.join(', ')}); pass --kubeconfig or set KUBECONFIG`);
  }

  const configs = new Map<string, JsonObject>();
  for (const file of files) configs.set(file, (await readDocuments(file)).find(isObject) ?? {});
  const source = files.join(', ');
  const name = context ?? [...configs.values()].map((config) => config['current-context']).find(Boolean);
  if (!name) throw new Failure(`${source} sets no current context; pass --context`);
  const chosen = entryOf(configs, 'context', name);
  if (!chosen) throw new Failure(`${source} has no context ${JSON.stringify(name)}`);
  const cluster = entryOf(configs, 'cluster', chosen.cluster);
  if (typeof cluster?.server !== 'string' || !/^https?:\/\//i.test(cluster.server) || !URL.canParse(cluster.server)) {
    throw new Failure(`context ${JSON.stringify(name)} in ${source} names no cluster with a valid server URL`);
  }
  const user = chosen.user ? entryOf(configs, 'user', chosen.user) : {};
  if (!user) throw new Failure(`${source} has no user ${JSON.stringify(chosen.user)}`);
  return { cluster: { ...cluster, server: cluster.server }, user };
}
