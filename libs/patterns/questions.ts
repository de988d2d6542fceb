// Matching is linear in the text, but a large regex still takes most of a second on a full excerpt. A service asks
// here which runs would be slow, has another thread make them, and matches with the answers at hand.
import { type Condition, holds, inExcerpt, type Rule, someValue, type Subject } from './pattern.ts';
import type { Regex, Span } from './regex.ts';

export interface Question {
  regex: Regex;
  text: string;
}

export const isLarge = (condition: Condition): condition is Extract<Condition, { is: 'text' }> =>
  condition.is === 'text' && condition.regex.isLarge;

/** For each large regex of a rule: the conditions under which it runs, its own last. */
export function waysToLarge({ conditions, logs }: Rule): Condition[][] {
  const small = conditions.filter((condition) => !isLarge(condition));
  return [...conditions, ...logs.map(inExcerpt)].filter(isLarge).map((large) => [...small, large]);
}

/** The slow runs that one of those ways leads to, and that have no answer yet. */
export function questionsOn(way: readonly Condition[], subject: Subject): Question[] {
  const last = way.at(-1);
  if (!last || !isLarge(last) || !way.slice(0, -1).every((each) => holds(each, subject))) return [];
  const { field, regex } = last;
  const questions: Question[] = [];
  someValue(subject, field, (text) => {
    if (typeof text === 'string' && regex.isSlowOn(text)) questions.push({ regex, text });
    return false;
  });
  return questions;
}

/** Gets the answers from `ask`, and keeps them for as long as the work takes. */
export async function withAnswers<T>(
  questions: readonly Question[],
  ask: (question: Question) => Promise<Span | undefined>,
  work: () => T | Promise<T>,
): Promise<T> {
  try {
    for (const question of questions) question.regex.answers.set(question.text, await ask(question));
    return await work();
  } finally {
    for (const { regex, text } of questions) regex.answers.delete(text);
  }
}
