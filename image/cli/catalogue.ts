/** Every command and its summary, by task. The command `x` lives in `image/cli/commands/x.ts` and loads on use. */
export const COMMAND_GROUPS: Record<string, Record<string, string>> = {
  Build: {
    init: 'Make a project of your own',
    boards: 'List the shipped boards',
    check: 'Validate a board and print it resolved',
    fetch: 'Bring the FreeBSD release sets into the cache',
    build: 'Build disk images and update bundles',
    kmod: 'Build the FreeBSD kernel module alone',
    run: 'Build a board and boot it in QEMU',
    drill: 'Inject faults into a booted image and report what the link saw',
    verify: 'Rebuild an image and compare',
    lock: 'Show, upgrade or save the locked inputs',
    cache: 'Show or prune the cache',
  },
  Flash: {
    flash: 'Write an image to a card and read it back',
    inspect: 'Show the layout of an image or bundle and what takes the room',
    diff: 'Name the files that differ between two images',
  },
  Operate: {
    keygen: 'Make a signing key pair',
    sign: 'Sign an update bundle',
    publish: 'Write a signed update channel of static files',
    update: 'Push an update to appliances',
    status: 'Show the state of appliances',
    rollback: 'Return an appliance to its other slot, or cancel a change under way',
    configure: "Change appliances' settings and secrets, on trial",
    logs: "Show an appliance's events, its application's output and its last crash",
    reboot: 'Reboot appliances by way of bypass',
    mediator: 'Start NetMediator, the server behind NetCounter',
  },
  'Write applications': {
    dev: 'Run an application on local interfaces, with reload',
    replay: 'Run an application on a capture file',
  },
};

export const COMMANDS: Record<string, string> = Object.assign({}, ...Object.values(COMMAND_GROUPS));
