import type { KubeObject } from '../../../api/object.ts';
import type { Client } from '../../kube/client.ts';
import { CONFIG_MAPS, type Resource, SECRETS } from '../../kube/resources.ts';
import { Failure } from '../../util/errors.ts';
import { valueAt } from '../../util/json.ts';
import type { Container, EnvVar, Pod, Reference } from './pod.ts';

export interface DataObject extends KubeObject {
  data?: Record<string, string>;
  binaryData?: Record<string, string>;
}

/** These make a runtime load code or reach elsewhere. A Pod comes from a bundle, but runs on the user's machine. */
const STEERING = /^(NODE_|LD_|DYLD_|OPENSSL_|SSL_|GCONV_|GLIBC_|UV_|KUBERNETES_)|_PROXY$|^(PATH|HOME|KUBECONFIG)$/i;
/** These are about Kubernetes' nodes, and mean nothing to Node.js. */
const HARMLESS = /^NODE_(GROUP_LABEL|NAME)$/;

export const isPassedOn = (name: string): boolean => HARMLESS.test(name) || !STEERING.test(name);

/** The entries of a Secret or ConfigMap. */
export function entriesOf(object: DataObject | undefined): Map<string, Buffer> {
  const decode = (data = {}, encoding: BufferEncoding): [string, Buffer][] =>
    Object.entries<string>(data).map(([key, value]) => [key, Buffer.from(value ?? '', encoding)]);
  const encoding = object?.kind === SECRETS.kind ? 'base64' : 'utf8';
  return new Map([...decode(object?.data, encoding), ...decode(object?.binaryData, 'base64')]);
}

function fieldOf(pod: Pod, fieldPath: string): string {
  const [, path = '', key] = /^([^[]*)(?:\['(.*)'\])?$/.exec(fieldPath) ?? [];
  const value = valueAt(pod, [...path.split('.'), ...(key ? [key] : [])]);
  return typeof value === 'string' ? value : '';
}

export async function environmentOf(client: Client, pod: Pod, container: Container): Promise<Record<string, string>> {
  async function read(resource: Resource, { name, optional }: Reference): Promise<Map<string, Buffer>> {
    const object = await client.get<DataObject>(resource, { name, namespace: pod.metadata.namespace });
    if (!object && !optional) throw new Failure(`${resource.kind} "${name}" not found`);
    return entriesOf(object);
  }
  async function valueOf({ value = '', valueFrom = {} }: EnvVar): Promise<string | undefined> {
    const { fieldRef, secretKeyRef, configMapKeyRef } = valueFrom;
    const source = secretKeyRef ?? configMapKeyRef;
    if (!source) return fieldRef ? fieldOf(pod, fieldRef.fieldPath) : value;
    const found = (await read(secretKeyRef ? SECRETS : CONFIG_MAPS, source)).get(source.key);
    if (!found && !source.optional) throw new Failure(`"${source.name}" has no key "${source.key}"`);
    return found?.toString();
  }

  const variables = new Map<string, string>();
  for (const { prefix = '', secretRef, configMapRef } of container.envFrom ?? []) {
    const source = secretRef ?? configMapRef;
    const entries = source ? await read(secretRef ? SECRETS : CONFIG_MAPS, source) : [];
    for (const [key, value] of entries) variables.set(prefix + key, value.toString());
  }
  for (const variable of container.env ?? []) {
    const value = await valueOf(variable);
    if (value !== undefined) variables.set(variable.name, value);
  }
  return Object.fromEntries([...variables].filter(([name]) => isPassedOn(name)));
}
