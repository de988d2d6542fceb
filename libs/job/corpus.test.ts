import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { corpusFile, corpusManifest, describeCorpus } from '../../test/support/corpus.ts';
import { countJob, jobXml, jobYaml, readJob } from './index.ts';

/** Beaker refuses these too. */
const REFUSED = {
  'beaker-job-xml-218.xml': /<recipe> has no <task>/,
  'beaker-job-xml-287.xml': /<recipe> has no <task>/,
  'beaker-test-jobs-380.xml': /unknown arch "idontexist"/,
  'beaker-test-jobs-432.xml': /<distro> has no <initrd>/,
  'beaker-test-jobs-476.xml': /<distro> has no <osversion>/,
  'beaker-test-schema-146.xml': /needs a date as YYYY-MM-DD/,
  'beaker-test-schema-408.xml': /but not "gigaquads"/,
  'beaker-web-test-jobs-705.xml': /needs a date as YYYY-MM-DD/,
};

describeCorpus('real Beaker jobs', () => {
  test.each(corpusManifest('beaker-jobs'))('$file', ({ file, recipeSets, recipes, guestRecipes, tasks }) => {
    const bytes = readFileSync(corpusFile('beaker-jobs', file));
    if (file in REFUSED) {
      expect(() => readJob(bytes)).toThrow(REFUSED[file]);
      return;
    }
    const { job } = readJob(bytes);
    expect(countJob(job)).toEqual({ recipeSets, recipes, guestRecipes, tasks });
    const again = readJob(jobXml(readJob(jobYaml(job)).job));
    expect(again.job).toStrictEqual(job);
  });
});
