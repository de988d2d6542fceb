export const schedulerEvents = {};
