#!/usr/bin/env node
import { once } from 'node:events';
import type { Server } from 'node:net';
import { Command, InvalidArgumentError } from 'commander';
import { pino } from 'pino';
import { connect } from '../kube/connect.ts';
import { messageOf } from '../util/errors.ts';
import { admissionServer, followCertificate } from './admission-server.ts';
import { Allocator } from './allocator.ts';
import { binomial } from './combinations.ts';
import { Inventory } from './inventory.ts';
import { Registration } from './registration.ts';
import { reviewersFor } from './reviews.ts';
import { settingsFrom } from './settings.ts';
import { statusServer } from './status-server.ts';

interface Options {
  certDir: string;
  host?: string;
  webhookPort: number;
  statusPort: number;
}

const log = pino({ base: undefined, formatters: { level: (level) => ({ level }) } });
const onError = (error: unknown): void => log.warn(messageOf(error));

async function run({ certDir, host, webhookPort, statusPort }: Options): Promise<void> {
  const settings = settingsFrom(process.env);
  const connection = { fieldManager: 'shuffle-sharder' };
  const [client, creator] = [await connect(connection), await connect(connection)];
  const inventory = new Inventory(client, settings.nodeGroupLabel, onError);
  const registrations = (['shard', 'check'] as const).map(
    (stage) => new Registration(client, stage, settings, onError),
  );
  const reviewers = reviewersFor(new Allocator({ client, creator }, inventory, settings), settings);

  const webhooks = admissionServer(reviewers, (webhook, refusal, seconds) => {
    status.onReview(webhook, refusal, seconds);
    if (refusal) log.info({ webhook, refusal }, 'refused');
  });
  const certificateProblem = await followCertificate(webhooks, certDir);
  const status = statusServer({
    possible: () => binomial(inventory.groups.length, settings.groupsPerShard),
    used: () => [...inventory.shards.values()].length,
    problem: () => certificateProblem() ?? registrations.find(({ problem }) => problem)?.problem,
  });
  const listen = (server: Server, port: number): Promise<unknown> => once(server.listen(port, host), 'listening');

  await listen(status.server, statusPort);
  await inventory.start();
  await listen(webhooks, webhookPort);
  await Promise.all(registrations.map((registration) => registration.start()));
  log.info(settings, 'started');

  await Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
  await Promise.all(registrations.map((registration) => registration.stop()));
  // Reviews under way are finished, and their connections then closed.
  setInterval(() => webhooks.closeIdleConnections(), 50);
  await new Promise((closed) => webhooks.close(closed));
  await inventory.stop();
}

function port(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > 65535) throw new InvalidArgumentError('It must be a port number.');
  return Number(text);
}

new Command('sharder')
  .description("Confines each tenant's Pods to its own combination of node groups.")
  .option('--cert-dir <dir>', 'where tls.crt and tls.key are', '/tmp/k8s-webhook-server/serving-certs')
  .option('--host <address>', 'address to listen on (default: all)')
  .option('--webhook-port <port>', 'port of the webhooks', port, 9443)
  .option('--status-port <port>', 'port of /metrics, /readyz and /healthz', port, 8080)
  .addHelpText('after', '\nExample:\n  POD_NAMESPACE=sharding GROUPS_PER_SHARD=3 node dist/sharder.js')
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .action(run)
  .parseAsync()
  .then(
    () => process.exit(0),
    (error: unknown) => {
      log.error(messageOf(error));
      process.exit(1);
    },
  );
