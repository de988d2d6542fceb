/** A recipe of the set, as the lab controller sees it. */
export interface Peer {
  system: string;
  states: string[];
  finishedTasks: number;
  /** It will run no more tasks. */
  finished: boolean;
}

export interface Wait {
  /** Any of these will do. */
  states: string[];
  hosts: string[];
  /** One host is enough. */
  any: boolean;
  /** The task's TASKORDER; none for a state of the whole recipe. */
  order?: number;
}

export type Progress =
  { is: 'reached' } | { is: 'waiting'; hosts: string[] } | { is: 'hopeless'; reason: string };

/** As restraint writes it, so that a state set by one task means nothing to the next. */
export const scoped = (state: string, order?: number): string => `${order ?? ''}_${state}`;

function findPeer(peers: Peer[], host: string): Peer | undefined {
  const wanted = host.toLowerCase();
  return (
    peers.find(({ system }) => system.toLowerCase() === wanted) ??
    peers.find(({ system }) => system.toLowerCase().startsWith(`${wanted}.`))
  );
}

/** Why this host can never reach the state, if that is so. */
function obstacle(host: string, peer: Peer | undefined, { states, order }: Wait): string | undefined {
  if (!peer) return `${host} is not a host of this recipe set`;
  const wanted = states.join(' or ');
  if (peer.finished) return `The recipe on ${host} ended without reaching the state ${wanted}`;
  if (order === undefined) return undefined;
  // Tasks have even orders; the odd one behind is the barrier at the task's end.
  const left = peer.finishedTasks > Math.floor(order / 2) || peer.states.includes(scoped('DONE', order + 1));
  return left ? `The task on ${host} ended without reaching the state ${wanted}` : undefined;
}

export function progressOf(wait: Wait, peers: Peer[]): Progress {
  const behind = wait.hosts.filter(
    (host) => !wait.states.some((state) => findPeer(peers, host)?.states.includes(scoped(state, wait.order))),
  );
  if (wait.any ? behind.length < wait.hosts.length : behind.length === 0) return { is: 'reached' };
  const reasons = behind.flatMap((host) => obstacle(host, findPeer(peers, host), wait) ?? []);
  const hopeless = wait.any ? reasons.length === behind.length : reasons.length > 0;
  return hopeless ? { is: 'hopeless', reason: reasons.join('; ') } : { is: 'waiting', hosts: behind };
}
