export const reporterSettings = {};
