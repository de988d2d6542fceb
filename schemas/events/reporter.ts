export const reporterEvents = {};
