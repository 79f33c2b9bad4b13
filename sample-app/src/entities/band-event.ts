import { Entity } from 'typeorm';
import { RowEvent } from 'typeorm-rowkit';

@Entity()
export class BandEvent extends RowEvent {}
