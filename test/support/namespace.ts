import { randomBytes } from 'node:crypto';
import { connect } from 'amqplib';
import { mongo } from 'mongoose';
import { Topology, type TopologyOptions } from '../../libs/bus/topology.ts';
import { testServers } from './servers.ts';

/** Each test has exchanges, queues and databases of its own on the shared servers. */
export function newNamespace(): string {
  return `t${randomBytes(5).toString('hex')}`;
}

export async function dropNamespace(
  options: TopologyOptions,
  moreQueues: readonly string[] = [],
): Promise<void> {
  const { amqpUrl, mongodbUrl } = testServers();
  const topology = new Topology({ ...options, without: [] });
  const connection = await connect(amqpUrl, { noDelay: true });
  const channel = await connection.createChannel();
  const shared = [...topology.delays, 'dead'];
  for (const name of [...topology.standing.map((queue) => queue.name), ...moreQueues, ...shared]) {
    await channel.deleteQueue(topology.fullName(name));
  }
  for (const name of [...shared, 'events']) await channel.deleteExchange(topology.fullName(name));
  await connection.close();

  const client = new mongo.MongoClient(mongodbUrl);
  const { databases } = await client
    .db()
    .admin()
    .listDatabases({ nameOnly: true, filter: { name: { $regex: `^${options.namespace}_` } } });
  await Promise.all(databases.map(({ name }) => client.db(name).dropDatabase()));
  await client.close();
}
