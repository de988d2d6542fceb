// Finds the function to blame in a crash report of x86, arm, arm64, ppc, s390 or riscv.

const SYMBOL = String.raw`\.?([A-Za-z_][\w.]*)\+0x[0-9a-f]+/`;
const ADDRESSES = String.raw`(?:\[<?[0-9a-f]+>?\] *)*`;

const PROGRAM_COUNTER = new RegExp(
  String.raw`^(?:[RE]?IP:? +(?:[0-9a-f]{4}:)?|(?:EIP|PC) is at |e?pc +: |NIP:? |Krnl PSW ?: [0-9a-f ]+\()${ADDRESSES}${SYMBOL}`,
);
/** An unreliable frame starts with "?" on x86, and does not match. */
const FRAME = new RegExp(String.raw`^(?:<\w+> +)?\(?${ADDRESSES}\(?${SYMBOL}(?!.*\(unreliable\))`);
const ARM_FRAME = new RegExp(String.raw`^${ADDRESSES}\(?([A-Za-z_][\w.]*)(?: \[\w+\])?\)? from `);
/** lockdep names the place where each lock was taken. */
const LOCK_SITE = new RegExp(String.raw`, at: ${ADDRESSES}${SYMBOL}`);

/** Code that reports, checks, waits or copies on behalf of its caller, and is therefore rarely at fault. */
const HELPERS = [
  /(dump|show)_(stack|backtrace|trace|regs)|(unwind|stack)_(backtrace|trace)|walk_stackframe|sched_show_task|dump_cpu_task/,
  /v?panic$|nmi_panic|check_panic|warn(_slowpath|$|_printk)|report_bug|handle_bug|die$|bug_handler|brk_handler|v?printk|print_/,
  /(k?asan|hwasan|ubsan|kmsan|msan|kcsan|tsan|kfence|sanitizer)_|check_(memory_region|region|preemption|object_size|heap)/,
  /write_comp_data|x86_indirect_thunk|handle_overflow|read_once|do_(kernel|tag_check|translation|page)_fault|do_mem_abort|do_bad_area/,
  /(flush|cancel|queue)_(delayed_)?work|(del|mod)_timer|timer_delete|lock_timer_base|\w+_is_static_object|synchronize_s?rcu|wait_rcu_gp|(wait_on|folio_wait)_|osq_lock/,
  /rb_(erase|next|insert)|kobject_|kref_|ref_tracker|atomic_dec|test_and_(set|clear)_bit|skb_(panic|put|push|pull)$|assertfail|warn_(alloc|bogus)|alloc_(frozen_)?pages|vmalloc/,
  /look_up_lock_class|preempt_count_|rcu_(read_\w+|is_watching|gp_\w+)|irqentry_|retint_/,
  /(mem|str)(n?cpy|move|set|n?cmp|n?len|r?chr|n?str|[ls]cpy|n?cat)|memcpy_|_?copy_(from|to)_user|copy_user|fortify_|usercopy_abort/,
  /(io_|preempt_)?schedule|context_switch|switch_to|cond_resched|might_(re)?(sleep|sched|fault)|wait_for_(common|completion)|do_wait_for/,
  /(do_)?(raw_)?(spin|read|write)_((un|try)?lock|bug|dump)|(rt_)?mutex_|rwsem_|(down|up)(_read|_write|_common|$)|(native_|pv_)?queued_/,
  /lock_(acquire|release|is_held)|lockdep_|mark_(lock|held)|check_(prev|noncirc|deadlock|irq_usage)|validate_chain|valid_state|register_lock_class|trace_hardirqs/,
  /refcount_|list_(add|del)|debug_(object|print|check|smp)|this_cpu_preempt_check|k[vz]?free|k[vz]?malloc|kmem_cache_|slab_/,
  /rcu_(dump|sched_clock|check|pending)|check_cpu_stall|nmi_|(arch_)?trigger_\w+_backtrace|watchdog|update_process_times|tick_|hrtimer_(run|interrupt)/,
  /(asm_)?(exc|sysvec)_|(smp_|local_)?apic_timer|(do_)?(error_trap|trap|invalid_op)$|invalid_op|el[01]h?_|(gic|generic)_handle|handle_\w*irq|irq_(svc|exit)/,
  /arch_timer_handler|(call_on|do)_(irq_stack|interrupt_handler)|timer_interrupt|decrementer_common|(do_)?ext_(irq|int)|(u|const_u)?delay(_tsc|$)/,
];
const HELPER = new RegExp(`^_*(?:${HELPERS.map((helper) => helper.source).join('|')})`);

/** Without the suffixes that compilers add, and the architecture's system call wrapper. */
export function functionName(symbol: string): string {
  return symbol
    .replace(/^\./, '')
    .replace(/[.+].*/, '')
    .replace(/^(__(x64|ia32|arm64|s390x?|riscv|se|do)_sys|SyS|SYSC)_/, 'sys_');
}

export function frameOf(message: string): string | undefined {
  if (!message.includes('+0x')) return undefined;
  const found =
    PROGRAM_COUNTER.exec(message) ??
    ARM_FRAME.exec(message) ??
    FRAME.exec(message) ??
    LOCK_SITE.exec(message);
  return found?.[1] && functionName(found[1]);
}

const TIMER_INTERRUPT =
  /apic_timer_interrupt|^el1h?_(64_)?irq|^__irq_svc|^decrementer_common|^ext_int_handler/;

/** A stall is reported from the timer interrupt; what matters is the code that was interrupted. */
export function interrupted(frames: readonly string[]): readonly string[] {
  const entry = frames.findIndex((frame) => TIMER_INTERRUPT.test(frame));
  return entry < 0 || entry === frames.length - 1 ? frames : frames.slice(entry + 1);
}

/** The innermost function that does not merely serve its caller. */
export function culprit(frames: readonly string[]): string | undefined {
  return frames.find((frame) => !HELPER.test(frame)) ?? frames[0];
}
