import { setMaxListeners } from 'node:events';
import { type ConfirmChannel, connect, type RecoveringChannelModel } from 'amqplib';
import { endsWithin, pause } from '../async/index.ts';
import { messageOf } from '../errors/index.ts';
import type { Logger } from '../logging/index.ts';
import { gatherWrites } from './corking.ts';

const RECONNECT = { initialDelay: 100, maxDelay: 500 };
const HEARTBEAT_SECONDS = 15;
const CONNECT_TIMEOUT_MS = 5000;
const WRITE_BYTES = 256 * 1024;
const REOPEN_MS = 500;
const CLOSE_TIMEOUT_MS = 2000;
/** With several nodes, one that has refused this often is given up for the next. */
const TRIES_PER_NODE = 2;

export interface Address {
  /** One URL, or those of a cluster's nodes with spaces between them. */
  url: string;
  ca?: Buffer;
  /** A client certificate and its key, in one PEM file. */
  identity?: Buffer;
}

function withHeartbeat(url: string): string {
  return url.includes('heartbeat=')
    ? url
    : `${url}${url.includes('?') ? '&' : '?'}heartbeat=${HEARTBEAT_SECONDS}`;
}

/** One connection to the broker, which comes back by itself, and its channels with it. */
export class Link {
  /** Why the broker takes no messages now: a memory or disk alarm. */
  blocked: string | undefined;
  /** Why the last connection or channel failed. */
  trouble: string | undefined;
  #connection: Promise<RecoveringChannelModel> | undefined;
  #node = 0;
  readonly #closing = new AbortController();

  constructor(
    private readonly address: Address,
    private readonly name: string,
    private readonly log: Logger,
    private readonly onChange: () => void,
  ) {
    // Each consumer's channel waits on it.
    setMaxListeners(0, this.#closing.signal);
  }

  async #connect(): Promise<RecoveringChannelModel> {
    const nodes = this.address.url.split(/\s+/).filter(Boolean);
    const connection = await connect(withHeartbeat(nodes[this.#node++ % nodes.length] ?? ''), {
      noDelay: true,
      // amqplib hands its options on to the socket, but its types do not list this one.
      ...{ writableHighWaterMark: WRITE_BYTES },
      timeout: CONNECT_TIMEOUT_MS,
      ...(this.address.ca && { ca: [this.address.ca] }),
      ...(this.address.identity && { cert: this.address.identity, key: this.address.identity }),
      clientProperties: { connection_name: this.name },
      recovery: {
        ...RECONNECT,
        waitForConnect: false,
        maxRetries: nodes.length > 1 ? TRIES_PER_NODE : Infinity,
      },
    });
    const setBlocked = (reason?: string): void => {
      this.blocked = reason;
      if (reason) this.log.warn({ reason }, 'RabbitMQ has raised an alarm; events wait in the outbox');
      this.onChange();
    };
    connection.on('blocked', setBlocked).on('unblocked', setBlocked);
    connection.on('error', (error) => this.#note(error)).on('connect-failed', (error) => this.#note(error));
    connection.on('reconnect-failed', () => (this.#connection = undefined));
    connection.on('disconnect', (error) => {
      this.#note(error);
      setBlocked();
    });
    return connection;
  }

  #note(error: unknown): void {
    if (this.#closing.signal.aborted || messageOf(error) === this.trouble) return;
    this.trouble = messageOf(error);
    this.log.warn({ connection: this.name, reason: this.trouble }, 'RabbitMQ is not usable; trying again');
  }

  /** Waits for the connection. */
  async channel(): Promise<ConfirmChannel> {
    if (this.#closing.signal.aborted) throw new Error('The bus is closed.');
    const channel = await (await (this.#connection ??= this.#connect())).createConfirmChannel();
    gatherWrites(channel);
    // Whoever uses the channel hears of the failure too; without a listener it would end the process.
    return channel.on('error', () => undefined);
  }

  /** Opens a channel and sets it up, and does so again each time that it closes. */
  async keep(
    wanted: () => boolean,
    setUp: (channel: ConfirmChannel) => Promise<void>,
    lost: () => void,
  ): Promise<void> {
    while (wanted() && !this.#closing.signal.aborted) {
      let channel: ConfirmChannel | undefined;
      try {
        const opened = (channel = await this.channel());
        const closed = new Promise<void>((resolve) => opened.once('close', resolve));
        opened.on('error', (error) => this.#note(error));
        await setUp(opened);
        this.trouble = undefined;
        this.onChange();
        await closed;
      } catch (error) {
        this.#note(error);
        await channel?.close().catch(() => undefined);
      }
      lost();
      this.onChange();
      await pause(REOPEN_MS, this.#closing.signal);
    }
  }

  async close(): Promise<void> {
    this.#closing.abort();
    // A blocked or paused broker never answers.
    if (this.#connection)
      await endsWithin(
        CLOSE_TIMEOUT_MS,
        this.#connection.then((connection) => connection.close()),
      );
  }
}
