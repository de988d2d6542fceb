import { execFile } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { mongo } from 'mongoose';
import { Daemon, type Launch } from '../../deploy/local/daemon.ts';
import { findMongod } from '../../deploy/local/mongod-binary.ts';
import { formReplicaSet, mongodbUrl, mongodLaunch } from '../../deploy/local/mongod.ts';
import { freePort, knock } from '../../deploy/local/ports.ts';
import { isRunning } from '../../deploy/local/processes.ts';
import { amqpUrl, epmdLaunch, findRabbitmq, rabbitmqLaunch } from '../../deploy/local/rabbitmq.ts';
import { newSecret, type ServerRecord } from '../../deploy/local/server-folder.ts';
import { loadSettings } from '../../libs/config/index.ts';
import { found } from '../../libs/errors/index.ts';
import { until } from './until.ts';

/** A process that a test started, and may kill or pause. */
export class Member {
  readonly daemon: Daemon;
  #retired = false;

  constructor(
    readonly name: string,
    folder: string,
    readonly port: number,
    readonly launch: Launch,
  ) {
    mkdirSync(folder, { recursive: true });
    this.daemon = new Daemon(name, folder, () => undefined);
  }

  get running(): boolean {
    return this.daemon.mark !== undefined && isRunning(this.daemon.mark);
  }

  async start(): Promise<void> {
    if (this.#retired) return;
    this.daemon.launch(this.launch);
    await this.daemon.until(() => knock(this.port));
  }

  /** The process alone gets the signal, as from the kernel's out-of-memory killer. */
  signal(name: 'SIGSTOP' | 'SIGCONT' | 'SIGKILL'): void {
    if (this.running) process.kill(found(this.daemon.mark, 'process').pid, name);
  }

  async kill(): Promise<void> {
    this.signal('SIGKILL');
    await until(`${this.name} to die`, () => !this.running);
  }

  /** Kills it for good: a fault that is still in progress cannot start it again. */
  retire(): Promise<void> {
    this.#retired = true;
    return this.kill();
  }
}

export interface ClusterOptions {
  size: 1 | 3;
  /** More lines of each rabbitmq.conf. */
  brokerConfiguration?: string[];
  mongodArguments?: string[];
}

/** A test's own RabbitMQ nodes and replica set, on loopback. */
export class Cluster {
  readonly brokers: Member[] = [];
  readonly databases: Member[] = [];
  readonly #others: Member[] = [];
  readonly #record: ServerRecord = {
    password: newSecret(),
    clusterKey: newSecret(),
    ports: [],
    initialised: false,
  };

  constructor(private readonly folder: string) {}

  get amqpUrls(): string[] {
    return this.brokers.map(({ port }) => amqpUrl(this.#record.password, port));
  }

  get mongodbUrl(): string {
    return mongodbUrl(this.#record.password, this.#record.ports);
  }

  async start(options: ClusterOptions): Promise<void> {
    const indexes = [...Array(options.size).keys()];
    await Promise.all([this.#startBrokers(indexes, options), this.#startDatabases(indexes, options)]);
  }

  async #startBrokers(indexes: number[], { brokerConfiguration = [] }: ClusterOptions): Promise<void> {
    const epmd = await freePort();
    const mapper = new Member('epmd', this.folder, epmd, epmdLaunch(epmd));
    this.#others.push(mapper);
    await mapper.start();
    const peers = indexes.map(
      (index) => `cluster_formation.classic_config.nodes.${index + 1} = rabbit${index}@localhost`,
    );
    const discovery =
      indexes.length > 1 ? ['cluster_formation.peer_discovery_backend = classic_config', ...peers] : [];
    for (const index of indexes) {
      const [name, folder] = [`rabbit${index}`, join(this.folder, `rabbit${index}`)];
      mkdirSync(folder, { recursive: true });
      const ports = { amqp: await freePort(), distribution: await freePort(), epmd };
      const node = {
        name,
        folder,
        ports,
        configuration: [...discovery, 'cluster_formation.discovery_retry_limit = 1', ...brokerConfiguration],
      };
      const broker = new Member(
        name,
        folder,
        ports.amqp,
        rabbitmqLaunch(findRabbitmq(console.error), node, this.#record),
      );
      this.brokers.push(broker);
      await broker.start();
    }
  }

  async #startDatabases(indexes: number[], { mongodArguments = [] }: ClusterOptions): Promise<void> {
    const { path } = await findMongod(loadSettings().mongodDownload, console.error);
    for (const index of indexes) {
      const [name, port] = [`mongod${index}`, await freePort()];
      const folder = join(this.folder, name);
      mkdirSync(join(folder, 'data'), { recursive: true });
      const { command, args } = mongodLaunch(path, folder, port, this.#record.clusterKey);
      this.databases.push(new Member(name, folder, port, { command, args: [...args, ...mongodArguments] }));
      this.#record.ports.push(port);
    }
    await Promise.all(this.databases.map((member) => member.start()));
    await formReplicaSet(found(this.databases[0], 'mongod').daemon, this.#record);
  }

  async rabbitmqctl(...args: string[]): Promise<string> {
    const { name, launch } = found(
      this.brokers.find(({ running }) => running),
      'running broker',
    );
    const env = {
      ...launch.env,
      PATH: process.env.PATH,
      LANG: 'C.UTF-8',
      RABBITMQ_CTL_ERL_ARGS: '-kernel inet_dist_use_interface {127,0,0,1}',
    };
    const ctl = join(dirname(launch.command), 'rabbitmqctl');
    return (await promisify(execFile)(ctl, ['--node', `${name}@localhost`, '--silent', ...args], { env }))
      .stdout;
  }

  /** The node that leads a quorum queue. */
  async brokerLeading(queue: string): Promise<Member> {
    if (this.brokers.length === 1) return found(this.brokers[0], 'broker');
    return until(`a leader of ${queue}`, async () => {
      const line = (await this.rabbitmqctl('list_queues', 'name', 'leader'))
        .split('\n')
        .find((each) => each.startsWith(`${queue}\t`));
      return this.brokers.find(({ name }) => line?.endsWith(`${name}@localhost`));
    });
  }

  async primary(): Promise<Member> {
    const client = new mongo.MongoClient(this.mongodbUrl);
    try {
      const { primary } = await client.db('admin').command({ hello: 1 });
      return found(
        this.databases.find(({ port }) => primary === `127.0.0.1:${port}`),
        'primary',
      );
    } finally {
      await client.close();
    }
  }

  async stop(): Promise<void> {
    await Promise.all([...this.brokers, ...this.databases, ...this.#others].map((member) => member.retire()));
  }
}
