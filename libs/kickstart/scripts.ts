// The sections that tie an installation to the lab: check-ins, keys and the harness.
import { type Install, type Lines, word, writeFile } from './install.ts';
import { splitWords, valueOf } from './options.ts';
import { repoFiles } from './sources.ts';

const CURL = 'curl --fail --silent --show-error --location --retry 20';
const HARNESS_FILE = '/usr/local/lib/retort/harness.mjs';
const PACKAGES = '$(command -v dnf || echo yum) -y';

const checkIn = ({ urls }: Install, path: string): string => `${CURL} ${word(urls.lab + path)}`;

function environmentFile({ urls, recipe }: Install): string {
  const variables = {
    BEAKER_LAB_CONTROLLER_URL: urls.lab,
    BEAKER_LAB_CONTROLLER: new URL(urls.lab).hostname,
    BEAKER_RECIPE_ID: String(recipe.id),
    BEAKER_HUB_URL: urls.hub ?? '',
  };
  const lines = Object.entries(variables).map(([name, value]) => `export ${name}=${word(value)}`);
  return writeFile('/etc/profile.d/beaker-harness-env.sh', lines);
}

function installNode({ meta, generation }: Install): Lines {
  const url = valueOf(meta, 'node_url');
  if (url)
    return [
      `${CURL} -o /tmp/node.tar ${word(url)}`,
      'tar -xf /tmp/node.tar -C /usr/local --strip-components=1',
    ];
  // The default stream of RHEL 8 and 9 is too old for the harness.
  const hasStreams = generation === 8 || generation === 9;
  return [
    hasStreams && `for stream in 22 20 18; do ${PACKAGES} module enable nodejs:$stream && break; done`,
    `${PACKAGES} install nodejs`,
  ];
}

function installOwnHarness(install: Install): Lines {
  const { urls, recipe } = install;
  return [
    installNode(install),
    `${CURL} --create-dirs -o ${HARNESS_FILE} ${word(urls.harness)}`,
    writeFile('/etc/systemd/system/retort-harness.service', [
      '[Unit]',
      'Description=Retort test harness',
      'Wants=network-online.target',
      'After=network-online.target time-sync.target',
      '[Service]',
      `Environment=RETORT_RECIPE_URL=${urls.lab.replaceAll('%', '%%')}recipes/${recipe.id}/`,
      `ExecStart=/usr/bin/env node ${HARNESS_FILE} run --state-dir /var/lib/retort --dedicated`,
      'StandardError=journal+console',
      'OOMPolicy=continue',
      // What tasks have started stays for someone who reserved the machine.
      'KillMode=process',
      'Restart=on-abnormal',
      '[Install]',
      'WantedBy=multi-user.target',
    ]),
    'systemctl enable retort-harness.service',
    // Without a harness the recipe would sit idle until its watchdog expired.
    `PATH=$PATH:/usr/local/bin node ${HARNESS_FILE} rstrnt-abort --help || ${checkIn(install, `install_fail/${recipe.id}/`)}`,
  ];
}

function installHarness(install: Install): Lines {
  const packages = splitWords(valueOf(install.meta, 'harness') ?? '');
  if (packages.length === 0) return installOwnHarness(install);
  const command = `${PACKAGES} install ${packages.map(word).join(' ')}`;
  if (!packages.some((name) => name.startsWith('restraint'))) return [command];
  // Jobs name restraint out of habit. Where no repository has it, Retort's harness runs the same tasks.
  return [
    `${command} --setopt=strict=0`,
    'if ! systemctl enable restraintd.service; then',
    installOwnHarness(install),
    'fi',
  ];
}

function access({ sshKeys, meta }: Install): Lines {
  const keys = sshKeys.flatMap((key) => key.split(/[\r\n]+/)).filter((key) => key.trim());
  return [
    keys.length > 0 && [
      'install -d -m 700 /root/.ssh',
      writeFile('/root/.ssh/authorized_keys', keys, '>>'),
      'chmod 600 /root/.ssh/authorized_keys && restorecon -R /root/.ssh',
    ],
    meta.has('password') &&
      "[ ! -d /etc/ssh/sshd_config.d ] || echo 'PermitRootLogin yes' >/etc/ssh/sshd_config.d/01-retort.conf",
  ];
}

function serialGrub(port: string | undefined): Lines {
  if (!port) return [];
  const settings = [
    'GRUB_TERMINAL="serial console"',
    `GRUB_SERIAL_COMMAND=${word(`serial --port=${port} --speed=115200`)}`,
  ];
  return [writeFile('/etc/default/grub', settings, '>>'), 'grub2-mkconfig -o /boot/grub2/grub.cfg'];
}

/** They go before the user's sections. */
export function openingScripts(install: Install): Lines {
  const { meta, recipe, system } = install;
  const remote = valueOf(meta, 'remote_post');
  return [
    ['', '%pre --log=/dev/console', checkIn(install, `install_start/${recipe.id}`), '%end'],
    !meta.has('disable_onerror') && ['', '%onerror', checkIn(install, `install_fail/${recipe.id}/`), '%end'],
    '',
    '%post --log=/dev/console',
    checkIn(install, `install_done/${recipe.id}/${system.fqdn}`),
    checkIn(install, `nopxe/${system.fqdn}`),
    repoFiles(install),
    access(install),
    serialGrub(valueOf(meta, 'grubport')),
    !meta.has('no_clock_sync') && 'systemctl enable chronyd.service chrony-wait.service',
    environmentFile(install),
    installHarness(install),
    remote && `${CURL} -o /tmp/remote_post ${word(remote)} && chmod +x /tmp/remote_post && /tmp/remote_post`,
    '%end',
  ];
}

/** It goes last, so that the installation counts as done only after the user's sections. */
export function closingScript(install: Install): Lines {
  const { id } = install.recipe;
  return [
    '',
    '%post --log=/dev/console',
    checkIn(install, `postinstall_done/${id}`),
    install.meta.has('postreboot') && checkIn(install, `postreboot/${id}`),
    '%end',
  ];
}
