import { mediatorContract } from '../../../support/netmediator/contract.ts';
import { localMediator } from '../../../support/netmediator/mediator.ts';

mediatorContract(localMediator);
