import type { Explanation, Holder } from '../../schemas/queue.ts';
import type { ApplyReport, System } from '../../schemas/system.ts';
import { printable, printTable } from '../output.ts';

const HOLDERS_PRINTED = 10;

function useOf({ reservation, loan }: System): string {
  const user =
    reservation &&
    (reservation.recipeId === undefined
      ? reservation.user
      : `${reservation.user} (R:${reservation.recipeId})`);
  return [user, loan && `on loan to ${loan.to}`].filter(Boolean).join(', ') || '-';
}

export function printSystems(systems: System[]): void {
  printTable(
    ['SYSTEM', 'KIND', 'LAB', 'ARCH', 'CPUS', 'MEMORY', 'CONDITION', 'USE'],
    systems.map((system) => {
      const { fqdn, kind, lab, arch, hardware, condition } = system;
      return [
        fqdn,
        kind,
        lab,
        arch.join(',') || undefined,
        hardware?.cpu?.processors,
        hardware?.memory,
        condition,
        useOf(system),
      ];
    }),
  );
}

export function printApplied(
  { pools, added, changed, removed, unchanged, unknownLabs }: ApplyReport,
  dryRun: boolean,
): void {
  for (const name of pools) console.log(printable(`pool     ${name}`));
  for (const fqdn of added) console.log(`added    ${fqdn}`);
  for (const { fqdn, fields } of changed) console.log(`changed  ${fqdn}: ${fields.join(', ')}`);
  for (const fqdn of removed) console.log(`removed  ${fqdn}`);
  for (const lab of unknownLabs)
    console.error(
      printable(`warning: no controller of the lab "${lab}" has started, so its systems run nothing yet`),
    );
  const totals = `${added.length} added, ${changed.length} changed, ${removed.length} removed, ${unchanged} unchanged`;
  console.log(dryRun ? `${totals}. This was a dry run.` : `${totals}.`);
}

function describeHolder({ fqdn, reason, user = '', recipeId = 0, recipeSetId = 0, since }: Holder): string {
  const what = {
    recipe: `runs R:${recipeId} of ${user}`,
    reservation: `is reserved by ${user}`,
    loan: `is on loan to ${user}`,
    held: `is held for RS:${recipeSetId} of ${user}`,
    'lab disabled': 'is in a lab that is disabled or has never started',
  }[reason];
  return `${fqdn} ${what}${since === undefined ? '' : ` since ${since}`}`;
}

export function printExplanation({ summary, recipes }: Explanation): void {
  console.log(printable(summary));
  for (const { recipeId, systems, conditions, candidates, free, holders, place } of recipes) {
    console.log(`\nRecipe ${recipeId}`);
    const telling = conditions.filter(({ removed }) => removed > 0);
    printTable(
      ['REMOVED', 'LEFT', 'CONDITION'],
      [
        ['', systems, 'all systems'],
        ...telling.map(({ removed, left, condition }) => [removed, left, condition]),
      ],
    );
    if (place > 0) console.log(`${free} of ${candidates} free; number ${place} in the queue.`);
    const shown = holders.slice(0, HOLDERS_PRINTED);
    for (const holder of shown) console.log(`  ${printable(describeHolder(holder))}`);
    if (place > 0 && candidates - free > shown.length)
      console.log(`  and ${candidates - free - shown.length} more`);
  }
}
