import { Client } from './client.ts';
import { findTarget, type TargetOptions } from './kubeconfig.ts';
import { Transport, type TransportOptions } from './transport.ts';

export interface ConnectOptions extends TargetOptions, TransportOptions {
  fieldManager?: string;
}

export async function connect(options: ConnectOptions = {}): Promise<Client> {
  return new Client(new Transport(await findTarget(options), options), options.fieldManager ?? 'davit');
}

export async function withClient<T>(options: ConnectOptions, use: (client: Client) => Promise<T>): Promise<T> {
  const client = await connect(options);
  try {
    return await use(client);
  } finally {
    await client.close();
  }
}
