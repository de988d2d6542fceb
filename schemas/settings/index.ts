import { builderSettings } from './builder.ts';
import { datawarehouseSettings } from './datawarehouse.ts';
import { intakeSettings } from './intake.ts';
import { labSettings } from './lab.ts';
import { matcherSettings } from './matcher.ts';
import { reporterSettings } from './reporter.ts';
import { schedulerSettings } from './scheduler.ts';
import { storageSettings } from './storage.ts';
import { triggerSettings } from './trigger.ts';
import { webSettings } from './web.ts';
import { Closed, type Static } from '../types.ts';
import { addressSettings, commonSettings } from './common.ts';

export const SETTING_GROUPS = {
  common: commonSettings,
  addresses: addressSettings,
  web: webSettings,
  intake: intakeSettings,
  scheduler: schedulerSettings,
  'lab-controller': labSettings,
  datawarehouse: datawarehouseSettings,
  matcher: matcherSettings,
  trigger: triggerSettings,
  reporter: reporterSettings,
  builder: builderSettings,
  storage: storageSettings,
};

export const Settings = Closed({
  ...commonSettings,
  ...addressSettings,
  ...webSettings,
  ...intakeSettings,
  ...schedulerSettings,
  ...labSettings,
  ...datawarehouseSettings,
  ...matcherSettings,
  ...triggerSettings,
  ...reporterSettings,
  ...builderSettings,
  ...storageSettings,
});
export type Settings = Static<typeof Settings>;
