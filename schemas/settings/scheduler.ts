export const schedulerSettings = {};
