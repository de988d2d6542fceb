import type { Message } from '../../../schemas/rules.ts';
import type { Action } from './action.ts';
import { capture, type Condition, holds, whyNot } from './condition.ts';
import type { Rule } from './parse.ts';
import { ANY_TOPIC, fitsPattern, literalPrefix, prefixesOf } from './topics.ts';

const MAX_REMEMBERED_TOPICS = 10_000;

export interface Match {
  rule: Rule;
  variables: Record<string, string>;
  action: Action;
}

interface Miss {
  rule: string;
  condition: string;
  reason: string;
}

interface Candidate {
  rule: Rule;
  /** The conditions that the topic alone does not settle. */
  open: Condition[];
}

function listensTo({ topics, namesTopic }: Rule, topic: string): boolean {
  // Or every rule without a topic would be fed by the firings of all rules.
  if (!namesTopic && topics.includes(ANY_TOPIC)) return !topic.startsWith('trigger.firing.');
  return topics.some((pattern) => fitsPattern(pattern, topic));
}

/** The rules in force. A message meets only those that can match its topic, however many others there are. */
export class RuleBook {
  private readonly byTopic = new Map<string, Candidate[]>();
  /** The positions of the rules, by the words that their patterns have before any wildcard. */
  private readonly byPrefix = new Map<string, number[]>();

  constructor(readonly rules: readonly Rule[]) {
    for (const [position, { topics }] of rules.entries()) {
      for (const prefix of topics.map(literalPrefix)) {
        if (this.byPrefix.get(prefix)?.push(position) === undefined) this.byPrefix.set(prefix, [position]);
      }
    }
  }

  /** The topic patterns to bind. */
  get topics(): string[] {
    return [...new Set(this.rules.flatMap(({ topics }) => topics))].sort();
  }

  match(message: Message): Match[] {
    const matches: Match[] = [];
    for (const { rule, open } of this.candidates(message.topic)) {
      if (!open.every((condition) => holds(condition, message))) continue;
      const captures = capture(rule.conditions, message);
      matches.push({ rule, variables: rule.variables(captures), action: rule.action.fill(captures) });
    }
    return matches;
  }

  /** For each rule that does not match, the first condition that fails. */
  misses(message: Message): Miss[] {
    return this.rules.flatMap((rule) => {
      const failed = rule.conditions.find((condition) => !holds(condition, message));
      const heard = listensTo(rule, message.topic);
      if (failed && (heard || !rule.namesTopic)) {
        return [{ rule: rule.name, condition: failed.label, reason: whyNot(failed, message) }];
      }
      const reason = `${JSON.stringify(message.topic)} is not a topic that it names (${rule.topics.join(', ')})`;
      return heard ? [] : [{ rule: rule.name, condition: 'topic', reason }];
    });
  }

  private candidates(topic: string): Candidate[] {
    let candidates = this.byTopic.get(topic);
    if (candidates) return candidates;
    const bare = { topic, headers: {} };
    const positions = new Set(prefixesOf(topic).flatMap((prefix) => this.byPrefix.get(prefix) ?? []));
    candidates = [...positions]
      .sort((a, b) => a - b)
      .flatMap((position) => this.rules[position] ?? [])
      .filter((rule) => listensTo(rule, topic))
      .filter(({ conditions }) =>
        conditions.every((condition) => !condition.expression.isTopic || holds(condition, bare)),
      )
      .map((rule) => ({ rule, open: rule.conditions.filter(({ expression }) => !expression.isTopic) }));
    if (this.byTopic.size >= MAX_REMEMBERED_TOPICS) this.byTopic.clear();
    this.byTopic.set(topic, candidates);
    return candidates;
  }
}
