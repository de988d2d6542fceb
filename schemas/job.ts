export * from './job/document.ts';
export * from './job/filter.ts';
export * from './job/model.ts';
export * from './job/order.ts';
export * from './job/views.ts';
export * from './job/words.ts';
